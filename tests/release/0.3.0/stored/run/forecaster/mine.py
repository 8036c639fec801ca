def peak(past):
    return past[-3:].max(axis=0)
