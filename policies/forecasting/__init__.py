"""The option ``forecast=``: a user's forecaster, or the oracle, in place of a policy's own."""
