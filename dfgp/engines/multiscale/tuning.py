"""Every chosen number that shapes the default model's results, and what it trades.

The word in brackets says how the number was chosen:

- [moved clouds]: scored on real training days under other days' clouds, as in
  benchmarks/ingredients.py. The scores are flat around the value.
- [moorings]: chosen by leaving out some of the fused moorings in benchmarks/moorings.py.
- [cost]: as much as the time or the memory allows.
- [physics]: from what is known of the sea or of the instruments.
- [judgement]: set by hand, and kept since the tests and the benchmarks hold. No sweep backs it.

Distances are in cell heights. A number in °C stands for as many of another quantity's `scale`, and
what is one quantity's alone is in `data/quantity.py`. Changing this file recompiles the kernels.
"""

import numpy as np

# PART 1 shapes the maps that given parameters make. Stored parameters must keep their maps, so a
# change here needs a new file format, with the old value kept for the formats before it.

# The covariance

#: The Gaussians' lengths ℓ. A smaller ratio would follow a power law more closely, but each length
#: costs a pass over every patch's matrix. [cost]
LENGTHS = 0.6 * 2.5 ** np.arange(6)
#: The days on either side that a map draws on. More bridge longer spells of cloud, and a saved
#: state and each window of a long series must hold them all. [cost]
CONTEXT_DAYS = 14
#: Steps in a day, between which the covariance is interpolated. With whole days a smooth sea seemed
#: rough, which hid the passes' errors. More make a longer table. [judgement]
TICKS = 4
#: How many Gaussians take the first of the two contrasts across fronts, and how many grow with the
#: usual gradient. More would let a local front set the size of regional changes. [judgement]
FINER, AMPLIFIED = 3, 4
#: A real average is not a Gaussian blur, so this share of the variance that averaging removes
#: counts as noise. Less trusts differences between large averages too far; more wastes them.
#: [judgement]
MISFIT = 0.01
#: A patch leaves out the basis functions whose centres are beyond this many radii and cells. More
#: is truer for remote averages, and slower. [cost]
BASIS_REACH, BASIS_MARGIN = 1.2, 8
#: The least cosine of the latitude. Less is truer at the poles, where cells then merge. [judgement]
LEAST_COSINE = 0.05

# The usual temperature, along whose fronts the covariance runs

#: Less follows yesterday's front too closely, and more blurs it. Flat from 3 to 5. [moved clouds]
FRONT_SMOOTHING = 3.5
#: With less than this share of the usual weight, a cell's usual temperature is filled in from afar.
#: Less believes stray pixels, and more smooths seldom seen water. [judgement]
THIN_WEIGHT = 0.05
#: Rounds of taking each pass's level off, and of filling at each level. More converge. [cost]
LEVELLING_ROUNDS, FILLING_ROUNDS = 3, 6
#: Instruments whose footprints' areas differ by this factor are a rank apart in sharpness, and
#: count that much less here. Less would rank like instruments apart. [judgement]
SHARPNESS_RATIO = 3.0

# Screening

#: The window's half-width, and the pixels that it must hold. A wider one catches larger spots, and
#: takes more eddies for them. [judgement]
SCREEN_REACH, SCREEN_NEIGHBOURS = 3, 10
#: A pixel this near to cloud is beside a gap, and one this near to land is spared. More catches
#: wider fringes of cloud, and judges fewer coastal pixels. [judgement]
GAP_REACH = 2
#: The limits, in the neighbours' robust standard deviations, and the least departure in °C. Lower
#: ones catch more thin cloud, and lose more real extremes. [judgement]
COLD_BESIDE_A_GAP, ANYWHERE, LEAST_DEPARTURE = 3.5, 7.0, 0.5

# The conditioning sets

#: Blocks of this level, 4 × 4 cells, and larger ones know which others they touch. A lower level
#: would follow narrower channels, with four times the links. [cost]
LINKED_LEVEL = 2
#: A patch is a node of this level, 8 × 8 cells, and predicts a square of this side. Larger ones
#: share a factorisation among more targets, but their sets cover each more thinly. [cost]
PATCH_LEVEL, PATCH_TARGET_SIDE = 3, 12
#: A patch is taken as flat. Where that square is wider than these degrees, patches are of 4 × 4
#: cells, which costs more and is truer near the poles. [judgement]
WIDEST_PATCH = 30.0
#: A patch's weight in the blend reaches zero this far outside its square. Less makes the ramp
#: between two patches steeper, and more leaves a step at its ends. [judgement]
BLEND_MARGIN = 0.5
#: These have little past, so they get up to half as many later places again. [cost]
FIRST_DAYS = 3
#: In steps through water at a node's own level: the furthest that is used, and the furthest that is
#: split, whose children are then all in reach. The search costs the square. [cost]
MOST_STEPS, SPLIT_STEPS = 8, 3
#: Steps beyond the way without land, after which land counts as a barrier. Fewer let an islet cut
#: water off; more let warmth through a spit. [judgement]
DETOUR = 2
#: Distances count from a square this far beyond the patch, and then have this much added. From a
#: disc, the patch's corners got less detail, and showed as a lattice. [moved clouds]
PATCH_MARGIN, LEAST_DISTANCE = 1.0, 0.25
#: An average is admitted this much sooner than one of its size is split. More favours many days
#: over fine detail. [moved clouds]
ADMIT_EARLY = 1.3
#: The worth of another day beside today; the distance at which that has halved; and the power of
#: its correlation with today. More of the first two gives today's places to it. [moved clouds]
OTHER_DAYS, OTHER_DAYS_REACH, OTHER_DAYS_POWER = 1.56, 44.0, 1.5
#: The share of the need that goes when a better source has seen the same water, today or on another
#: day. More saves places, but leaves less to average the noise over. [moved clouds]
SEEN_TODAY, SEEN_ANOTHER_DAY = 0.5, 0.7
#: That which goes, if the sea kept still, when a sharper instrument saw the water on each of these
#: days before. With none, a microwave pushes out the imagers of a slow sea. [judgement]
SEEN_BEFORE, SEEN_BEFORE_DAYS = 0.7, 2
#: That which goes when the same pass has seen the patch, and the distance at which half of it has.
#: More starves the far side of a gap's rim. [moved clouds]
SEEN_NEARER, SEEN_NEARER_REACH = 0.5, 2.8
#: Less lets one clear day shut out all the others. [moved clouds]
LEAST_NEED = 0.02
#: The weight of an average's noise beside the detail at its size, in its reliability. At zero, a
#: noisy instrument pushes out a quiet one, and makes the map worse. [moved clouds]
NOISE_WEIGHT = 0.4
#: A pass's averages for the days' levels, and the days beyond which it gives a quarter as many.
#: More sharpen the levels, but all make one dense system. [cost]
LEVEL_AVERAGES, LEVEL_NEAR_DAYS = 48, 4

# The standard errors

#: An innovation counts half at this squared distance, and fades faster beyond this multiple of it.
#: A wider reach gives a steadier scale, and a narrower one follows fronts. [moved clouds]
NEAR_SQUARED, REMOTE = 10.0, 1.5
#: Squared. More lets one bad pixel inflate a patch; less understates a real front. [judgement]
LARGEST_INNOVATION = 25.0
#: The spread of 2 × 2 cells, up to which an average's innovation counts as small-scale. [judgement]
SMALL_SPREAD = 0.3
#: The scaling follows a variance within these multiples of the typical one. Wider limits would
#: carry its power beyond the gaps that it was fitted to. [judgement]
DEPTH_RANGE = (0.05, 10)
#: A blend's variance is a power mean that leans to its best patch. Less shows the patches' thinly
#: informed rims as a lattice; more takes the blend for better than it is. [judgement]
LEANING = 4
#: For a quantity that blooms: the slope of an error's logarithm in the usual value, within these
#: departures from its mean. A steeper one leaves too little error in clear water. [moved clouds]
BLOOM_SLOPE, BLOOM_RANGE = 0.1, (-2.5, 3.5)
#: And the error beyond which the scaling adds nothing. With none, one bloom's edge gave its
#: neighbours limits a thousandfold apart. [moved clouds]
BLOOM_MOST_SD = 1.5

# The stations

#: The days on either side whose stations correct a map. More fix a site's offset better, but their
#: own maps then need days that a saved state does not hold. [cost]
STATION_DAYS = 10
#: Days for the correlation of each part of a map's error to fall to 1/e: what kriging leaves,
#: unseen weather, the passing error, and the field of bias. Against moorings the whole has a
#: correlation of 0.6 after one day, and 0.3 after three. The first is the finest scales' own
#: memory; a longer one carries a station's surprise on too far. [moorings]
ERROR_MEMORY = (0.8, 3.0, 1.5, np.inf)
#: A clear view shows the weather within about these cells. It keeps this share of its worth for
#: each day of its age, and is forgotten after these days. More of each narrows the errors in gaps.
#: [judgement]
WEATHER_CELLS, WEATHER_KEPT, WEATHER_DAYS = 3.0, 0.5, 4
#: In a gap each scale is unknown by as much as it changes in these days. More keeps the error at
#: finer scales, so that a station reaches less far. [judgement]
GAP_DAYS = 2
#: A station's surprise scales the map's errors within about this distance, or these cells if that
#: is more, and down to this factor. A wider reach spreads one front's error over calm water.
#: [moorings]
SURPRISE_KM, SURPRISE_CELLS, LEAST_SCALE = 20.0, 3.0, 0.5
#: The share of a surprise that stays with the station, by the shore and in open water. With less,
#: the upwelling at a pier spreads to the water off it. [moorings]
LOCAL_SHARES = (2.0, 0.08)
#: Without satellites, up to this many stations are given the noise of their kind. [judgement]
FEW_STATIONS = 60
#: Of one reading about its day's mean, in °C. [physics]
READING_SD = 0.15
#: The most daily means in one system; and with more than that, the number for each tile, and the
#: limits of a tile's half-width. Time grows with the square of the first two. [cost]
MOST_STATION_DAYS, TILE_STATION_DAYS, TILE_SIDE = 800, 300, (12, 200)
#: Among the stations within a tile, more of this favours those at its centre. [judgement]
TILE_CENTRING = 0.1
#: A station is stuck after this many days and readings at one value. A sensor that gives tenths of
#: a degree may honestly keep one for a day or so. [judgement]
STUCK = ((2, 16), (3, 9), (5, 5))
#: It reads the air if on two days running it swings by this much, and by this many times what the
#: map leaves open. Calm afternoons warm a drifter by 2 or 3 °C. [physics]
DECK_SWING, DECK_SWING_SD = 4.0, 6.0
#: It is suspect beyond this departure and these standard deviations, and wrong beyond these where
#: a satellite looked. Lower limits catch a drift sooner, and lose more true extremes. [judgement]
SUSPECT, SUSPECT_SD, WRONG_SD = 1.0, 2.0, 3.5
#: No storm changes the sea by this much within two days, but for a hurricane's core. [physics]
JUMP = 5.0
#: The nearest other stations that can confirm a departure. More would let a fault elsewhere do so.
#: [judgement]
BUDDIES = 2

# Sudden changes

#: The days on either side in which the same water is looked for, and the least width of the box
#: that a change is averaged over, twice. A wider one misses narrow wakes. [judgement]
JUMP_DAYS, JUMP_CELLS = 4, 6
#: A change is sudden beyond these standard deviations. More miss a simulated wake of 2 °C. This
#: many cost the real seas, which have none, up to 0.5% of their CRPS. [moved clouds]
JUMP_SD = 2.5
#: The share of the water's own unevenness that counts as usual change, and the share of the box at
#: which a change is half believed. Less lets fronts and cloud edges pass for jumps. [moved clouds]
JUMP_UNEVEN, JUMP_THIN = 0.1, 0.05
#: How much of the excess goes to a day's variance, from the midnights before yesterday, today,
#: tomorrow and the day after; and the most that the variance grows by. [judgement]
JUMP_SHARES, MOST_JUMP_FACTOR = (0.12, 0.5, 0.5, 0.12), 25.0

# The finished maps

#: Regional means allow for a floor, such as freezing, when data come this near to it. [physics]
NEAR_THE_FLOOR = 6.9
#: Data are not of a sea, and are not clipped, if these shares lie below and above what a sea can
#: be. Smaller shares would let a few bad pixels lift the floor. [judgement]
LOW_SHARE, HIGH_SHARE = 0.1, 0.02
#: In splitting a map into its parts, less lets the basis overshoot by the coast. [judgement]
PARTS_RIDGE = 0.02

# Draws and regional means

#: The lattice of white noise behind a Gaussian field, in its lengths, and the points on either
#: side. This spacing shows by 0.2%; a finer one is slower. [cost]
LATTICE_SPACING, LATTICE_REACH = 0.85, 2.6

# The error model that a result stores

#: The lengths that stand for the basis and for the level. Longer ones make the errors of a large
#: region's mean average out less. [judgement]
BROAD_LENGTHS = (150.0, 6000.0)
#: The limits of a scale's correlation after a day. At 1, nothing would be new in it. [judgement]
KEPT_RANGE = (0.001, 0.999)

# PART 2 shapes only new fits, and may change freely.

#: Places in a conditioning set, for the days up to a patch's own and for later ones. More keep more
#: of what other days show, at the cube of their sum. Parameters store their own. [cost]
SET_SIZES = (176, 96)
#: For a quantity that blooms. These gain 1.5% of chlorophyll's CRPS over the others, and larger
#: ones only cost more time. [moved clouds]
BLOOM_SET_SIZES = (280, 160)
#: A filter estimates again when its data have grown by this factor. Less follows the data more
#: closely, but estimating every day would cost more than all the maps. [cost]
REFIT_GROWTH = 1.2
#: A fit uses the days whose averages fit in these bytes. Fewer days could not show a memory. [cost]
AVERAGES_BYTES, LEAST_DAYS = 1.5e9, 9

# The artificial gaps

#: Time grows with their number, and the estimates' scatter falls with its square root. [cost]
GAPS = 1200
#: Each kind's share, and its least and greatest radius. A radius of zero hides only the targets,
#: which shows the noise. The last two show the largest scales, at the others' expense.
#: [moved clouds]
GAP_KINDS = np.array([[0.2, 0, 0], [0.6, 1.5, 25], [0.1, 25, 120], [0.1, np.inf, np.inf]])
#: The share that hide a whole pass, where passes overlap. More measures the shared errors better,
#: and the filling of gaps worse. [judgement]
WHOLE_PASSES = 0.2
#: A pass gets gaps as this power of its pixels. At 1 a thin day would hardly be heard. [judgement]
GAP_POWER = 0.7
#: A gap has few targets, so it is predicted from a smaller patch with smaller sets. Larger ones
#: would follow the maps more closely, at the cube of their sum. [cost]
GAP_PATCH_LEVEL, GAP_SET_SIZES = 2, (108, 40)
#: The squares that hold a gap's targets and a small gap's cells, and the least nodes in a larger
#: gap's radius. More make it rounder, and slower to hide. [cost]
GAP_TARGET_SIDE, SMALL_GAP_SIDE, NODES_PER_RADIUS = 6, 12, 2.5
#: The weight of targets in one gap, which tell less than scattered ones. [judgement]
IN_A_GAP = 0.8
#: Beyond these standard deviations an error counts in proportion, and not squared: in fitting, and
#: in calibrating. Less resists bad pixels, and narrows the intervals. [judgement]
HUBER, CALIBRATION_HUBER = 3.0, 4.5
#: The share of the gaps' errors that a 95% interval must hold, and the most that the variance is
#: raised for that. The parameters were fitted to these gaps, so others hold less. [moved clouds]
HELD_SHARE, MOST_WIDENING = 0.955, 1.15

# Fisher scoring

#: It stops at this many steps, or at a gain in log-density below the tolerance for each gap or the
#: least gain in all. Going on changes the maps little. [cost]
MAX_ITERATIONS, TOLERANCE, LEAST_GAIN = 30, 0.006, 0.3
#: The first steps use a third of the gaps, which show the way while the optimum is far. [cost]
ROUGH_STEPS = 3
#: After these steps each shrinks by this factor more. Less could cycle, since the weights move with
#: the parameters; more stops short. [judgement]
FULL_STEPS, STEP_SHRINKING = 5, 0.7
#: A step is damped, by this much at first, until it is this short in every logarithm. Longer ones
#: overshoot, since the score is far from quadratic. [judgement]
FIRST_DAMPING, LONGEST_STEP = 0.1, 1.5

# The start, which is also the prior's mean. Values nearer the truth save steps and help thin data.

#: The finest Gaussian's share of the sea's semivariance between neighbours, and the coarsest one's
#: of the variance about the trend. The basis and the level get shares of the coarsest. [judgement]
FINEST_SHARE, COARSEST_SHARE, BASIS_AND_LEVEL_SHARES = 1 / 5, 1 / 4, (1 / 3, 1 / 2)
#: The shares of each that last, and that are new each day. [judgement]
LASTING_SHARE, DAILY_SHARE = 0.6, 0.25
#: Days, by component: large eddies last longest. [physics]
MEMORY = (2.0, 3.0, 5.0, 10.0, 20.0, 40.0, 20.0, 10.0)
#: The power of the lag, and how far above 1 it may go: at 2 the covariance is singular. [judgement]
SHAPE, SHAPE_RANGE = 1.25, 0.9
#: The pace of time within a day; the two contrasts across fronts; the gradient's power. [judgement]
PACE, FRONT_CONTRAST, FRONT_POWER = 0.8, (2.0, 0.2), 0.3
#: The local variance scaling's weights, by kind of innovation. [judgement]
INNOVATION_WEIGHTS = (0.4, 0.2, 0.03, 0.06)
#: Shares of the semivariance between neighbours: the noise's least start, and its floor. A lower
#: floor trusts every pixel; a higher one took a front's steps for noise. [judgement]
START_NOISE_SHARE, LEAST_NOISE_SHARE = 1 / 4, 0.05
#: The sea's least share of the same. More finds ripples in the noise over a flat sea. [judgement]
LEAST_SEA_SHARE = 0.01
#: Less carries a slope that the data barely span across the region; more flattens it. [judgement]
TREND_RIDGE = 0.03
#: In °C for each square degree of latitude, as from the equator to the poles. More lets a small
#: region on the equator be fitted a parabola, which runs wild in gaps at its edges. [physics]
TREND_CURVATURE = 0.01
#: Over the number of values, is added to their variance, of which a few say little. [judgement]
FEW_DATA_VARIANCE = 8.0

# The prior's widths, in logarithms or logits. Wider follows the data, and narrower suits thin data.

#: Of each variance; of its steps from one length to the next; of the steps' changes. [judgement]
VARIANCE_SD = (2.2, 2.0, 1.0)
#: Of each memory, and of its steps from one component to the next. [judgement]
MEMORY_SD = (1.5, 0.4)
#: Of the lag's power, the pace and each noise. [judgement]
SHAPE_SD, PACE_SD, NOISE_SD = 1.0, 2.0, 1.5
#: Of the two contrasts and the power. The coarser contrast is held closely, since the gaps are too
#: small to show how badly a large one extrapolates under wide cloud. [judgement]
FRONT_SD = (1.0, 0.3, 0.3)
#: Narrow, since one front's direction is not the whole region's. [judgement]
ANISOTROPY_SD = 0.1
#: Of a shared error's size, which is wide so that the data can find none; of a size that the user
#: gave; of its steps from one length to the next. [judgement]
SHARED_SIZE_SD, GIVEN_SIZE_SD, SHARED_STEP_SD = 2.5, 0.02, 0.9
#: Of the scaling's four weights, its power, its level and its depth. [judgement]
SCALING_SD = np.array([1, 1, 1, 1, 0.2, 0.7, 0.1])

# Biases and shared errors

#: In °C before any data: of an instrument's bias, and of its day less its night. [physics]
BIAS_SD, DAY_NIGHT_SD = 1.0, 0.4
#: The matchups that can show a bias, and the overlapping observations that can tell shared error
#: from the day's change. Asking for more gave two like instruments the default error, and fusing
#: them made the map worse; fewer follow chance. [judgement]
LEAST_MATCHUPS, LEAST_OVERLAP = 20, 30
#: Each instrument's fullest days that are matched. More sharpen a bias. [cost]
MATCHUP_DAYS = 30
#: The share of a wide footprint that a sharper pass must have seen to compare them, and to count as
#: overlap. Less gives more matchups, each of them poorer. [judgement]
LEAST_SEEN, PARTLY_SEEN = 0.8, 0.25
#: A pair's differences are clipped by this share at each end, and cut into bands of latitude whose
#: scatter gives the error. More bands are steadier, but less independent. [judgement]
MATCHUP_CLIPPING, MATCHUP_BANDS = 0.02, 6
#: An imager's shared error in °C, where nothing says otherwise, and the least variance that a fit
#: starts from. The intervals are only as good as the first; docs/method.md shows how. [judgement]
DEFAULT_SHARED_SD, LEAST_SHARED_START = 0.3, 0.01
#: The usual length of shared errors in km, their spread in its logarithm, and each length's least
#: share. Longer errors average out less in regional means. [judgement]
SHARED_KM, SHARED_WIDTH, SHARED_FLOOR = 40.0, 1.3, 0.05
#: A length of which a footprint keeps less than this would pass for white noise. [judgement]
LEAST_KEPT = 0.25
#: The Gaussian that is most like a resolution of the basis has this length, in its spacings. It
#: says at which scale an assumed error is taken from the basis. [judgement]
BASIS_AS_LENGTH = 0.7
#: An assumed error that is cut to under this share of the default earns a note. [judgement]
NOTED_CUT = 0.95
#: Of the daily variance, for an assumed error. All of it would leave no weather. [judgement]
MOST_OF_THE_DAY = 0.95
#: Points are pixels if they fill this many squares of 2 × 2 for each cell seen, and in all. Fewer
#: would take a ship's turns for an image. [judgement]
SIDE_BY_SIDE, LEAST_SQUARES = 0.4, 10

# The errors that last, and the stations' own

#: Where nothing measures them, the variances of unseen weather, of the satellites' passing error
#: and of their field of bias, over that of a pass's error. With the default's 0.3 °C, a clear pixel
#: errs by 0.44 °C, as infrared instruments do against drifters, and a spell of cloud hides 0.9.
#: [physics]
LASTING_SHARES = (9.0, 2 / 3, 1 / 2)
#: The usual length of each, in km. [physics]
LASTING_KM = (400.0, SHARED_KM, 200.0)
#: In °C, where stations can measure them, each of the three starts from at least this: if a
#: microwave has measured them, and if they are assumed. [judgement]
LEAST_LASTING_SD = (0.1, 0.2)
#: Of one in-situ instrument's bias against another's, in °C. [physics]
IN_SITU_BIAS_SD = 0.4
#: Stations fit a factor on each error that lasts, and on each of their own two. For each: the
#: prior's width in its logarithm, its least and its most. Wider priors followed a few storms too
#: far. The stations' own errors may hardly grow, or they would take the satellites' blame.
#: [moorings]
ERROR_FACTORS = ((0.5, 0.01, 100.0), (1.0, 0.02, 3.0))
