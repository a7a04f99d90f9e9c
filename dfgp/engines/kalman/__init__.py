"""The paper's model and its kin: basis weights in a Kalman state, and a sparse daily fine scale."""
