"""The default model: a Gaussian process with a memory at every scale, kriged patch by patch.

The field is a regression plus independent covariance components, each a shape in space times a
correlation in time (`covariance`). Each pass adds an error field of its own.

Exact kriging of n observations would cost n³. So each patch of cells is predicted from a small
conditioning set, as in the approximations of Vecchia (1988) and of Datta et al. (2016). Here the
set holds block averages as well as pixels, picked as a tree code picks its cells (Barnes and Hut
1986), so that 272 numbers speak for a whole sea and a month.

Start with `reference`, which is the covariance and the kriging of one patch in plain NumPy, and
with `tuning`, which holds every chosen number. The others, in the order in which data pass them:

================= ===================================================================
`screening`       marks pixels that cloud has spoiled
`tree`            groups the cells into ever larger blocks that do not reach across land
`blocks`          averages each pass over every block
`fronts`          finds the usual temperature, along which the covariance runs
`neighbours`      picks a patch's conditioning set: small blocks nearby, large ones far off
`batches`         lays out many patches' sets and targets as arrays
`patches`         fills in one patch's covariances
`panels`          factorises them
`kriging`         solves for its targets
`prediction`      does so for all the patches of a day, and scales their variances
`jumps`           finds sudden changes, around which those grow
`posterior`       blends the patches into maps
`joint_errors`    follows the weights back to the data, for regional means and draws
`matchups`        compares passes over the same water, for the biases
`starting`        gives the first guess and the prior
`derivatives`     differentiates a patch's solution
`gaps`            hides observations, and scores how well they are predicted
`estimation`      climbs that score in the `parameters`
`shared_errors`   tells a pass's errors from the day's own change
`cloudiness`      says how much of the weather the satellites have missed
`stations`        sets each platform's daily means beside the satellites' map
`station_checks`  finds the days on which a station is wrong
`map_errors`      models that map's error, and kriges it from the stations
`anchored`        adds that to `posterior`, and is what the engine gives
`anchoring`       adds its fit to `estimation`
`earlier_formats` keeps the maps of parameters that earlier releases fitted
================= ===================================================================

Distances are in cell heights, temperatures in °C and lags in days. docs/method.md gives the model
for users, and how near the approximation comes to the dense Gaussian.

References
----------
Barnes, J. and Hut, P. (1986). A hierarchical O(N log N) force-calculation algorithm. Nature 324.
Datta, A., Banerjee, S., Finley, A. O. and Gelfand, A. E. (2016). Hierarchical nearest-neighbor
    Gaussian process models for large geostatistical datasets. JASA 111.
Higdon, D. (1998). A process-convolution approach to modelling temperatures in the North Atlantic
    Ocean. Environmental and Ecological Statistics 5.
Journel, A. G. and Huijbregts, C. J. (1978). Mining Geostatistics. Academic Press.
Vecchia, A. V. (1988). Estimation and model identification for continuous spatial processes.
    Journal of the Royal Statistical Society B 50.
"""
