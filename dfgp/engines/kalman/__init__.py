"""The paper's model and its kin: basis weights in a Kalman state, and a sparse daily fine scale.

A day's field is Xβ + Sη + ξ: a trend, basis functions whose weights η carry over to the next day,
and a fine scale ξ that is new each day. Only the few coefficients c = [β, η, biases] join the days.
So `day.py` reduces each day's data to a quadratic form in c, `posterior.py` joins those forms with
`recursions.py`, and `day.py` carries c back to the cells. `em.py` and `likelihood.py` estimate the
parameters. docs/paper.md maps the paper's equations to functions.
"""
