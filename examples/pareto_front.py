"""Energy against overload, for two policies over their own settings. The demand is synthetic."""

import matplotlib.pyplot as plt

from madvm_env.experiments import sweep

SETTINGS = {"n_vms": 100, "episode_slots": 144, "common_start": True, "max_migrations": 5}

if __name__ == "__main__":
    # madvm-plus reads the price, and bfd ignores it. So each gets the knob that moves it.
    prices = {"unserved_price": [150, 400, 2500, 25_000]}
    thresholds = {"threshold": [0.5, 0.7, 0.85, 1.0]}
    tables = [
        sweep(["madvm-plus"], prices, seeds=2, out="runs/front-plus", **SETTINGS),
        sweep(["bfd"], thresholds, seeds=2, out="runs/front-bfd", unserved_price=250, **SETTINGS),
    ]

    figure, axes = plt.subplots(layout="constrained")
    fronts = {}
    for table, knob in zip(tables, ("unserved_price", "threshold"), strict=True):
        policy = table["policy"].iloc[0]
        front = table.groupby(knob)[["energy_kwh", "slatah"]].mean()
        axes.plot(front["energy_kwh"], 100 * front["slatah"], marker="o", label=policy)
        fronts[policy] = front
    axes.set(xlabel="Energy (kWh)", ylabel="Time overloaded, SLATAH (%)", title="Synthetic demand")
    axes.legend()
    figure.savefig("pareto.png")
    plt.close(figure)
    print("The fronts are in pareto.png")
