"""Every number that a certificate's validity rests on. Numbers that only set a run's length are in `labgme.search`.

A record is rechecked with the numbers of this file, so a change here needs a new version of the stored analysis.
"""

# Witnesses

#: Taken off a bound per unit of weight. Sums of doubles are rounded a million times less.
ROUNDING = 1e-9

# The guard against second photons

#: Classical light is ruled out up to this mean photon number per mode. That is four times the target's.
MOST_PHOTONS = 2.0
#: Up to this many modes, separable states of two photons per mode are ruled out too. One more mode would make that
#: search ten times as long, and more than double the shots. The proof for two photons has the same reach.
MOST_TWO_PHOTON_MODES = 6
#: A guard's bound lies this share below the lowest value that its search finds, in case it stopped short of the bottom.
GUARD_SAFETY = 0.004
#: Bets that had no price on second photons count once <a†²a²> is known to be below this share of the margin.
UNPRICED_PAIRS = 0.4

# Batches

#: The fewest shots of a batch. Each of its 32 groups then has 128 signal shots, so that its mean is near normal.
LEAST_BATCH, LEAST_REFERENCE = 4096, 1024
#: Nothing comes before a run's first batch, so this many of its groups stand in for the past and are not bet on.
HEAD_GROUPS = 4
#: The means of consecutive averaged blocks differ by their shot noise. The mean square of that difference falls below
#: this share of its expectation in fewer than 1e-9 of all rounds, even if the modes have all their noise in common.
LEAST_SCATTER = 0.15

# Shots that are set aside. Dropping shots selects data, so honest noise must practically never meet these limits.

#: A glitch has a power that Gaussian noise reaches with this chance: per mode, once in 1,000 runs of 1e10 shots.
GLITCH_CHANCE = 1e-13
#: A glitch exceeds that power by this factor, which allows for the error of the measured noise.
GLITCH_SCORE = 1.15
#: A glitch is also this many times as strong as any shot that is kept, so a heavy tail of the noise is not cut off.
GLITCH_GAP = 1.5
#: Up to this many times the threshold, a glitch may still have been noise, and the error budget charges for it.
NEAR_GLITCH_SCORE = 4.0
#: The power of a shot at the threshold for glitches, over the mean power: 1.15 ln(1e13), rounded up.
GLITCH_POWER = 35
#: A stretch of shots is set aside only if its power is off by this many standard deviations, a chance of 1e-15.
STRETCH_SIGMAS = 8.0
#: Smaller changes of power pass as drift: of the signal's against the reference's, and of both together.
LEAST_SHIFT, LEAST_COMMON_SHIFT = 0.03, 0.15

# The error budget

#: An effect that would lower a violation by more than this many errors in one mode may be that mode's own noise. So
#: beyond that it does not make up for the other modes.
OFFSETTING_SIGMAS = 2.0
#: An estimate of <a†²a²> this many errors below zero is no fluctuation, and must not pay for another mode's.
NEGATIVE_SIGMAS = 2.5
#: An effect counts as certainly there at this many standard errors, which chance practically never gives.
CERTAIN_SIGMAS = 5
#: A size that is not certain is given as lying below its estimate plus this many standard errors.
LIMIT_SIGMAS = 3
#: A calibration shows a fault if a clean chain would look as bad with at most this chance.
SHOWN_CHANCE = 1e-3
#: Compression by a share s lowers <a†²a²> by 24 s N <a†a> to first order. A tenth more covers the second up to 3 %.
PAIRS_PER_COMPRESSION = 24 * 1.1
#: A chain that takes h off a single photon's <a†²a²> makes the photon look dimmer by a share of up to h / 4, and so
#: lowers a calibrated gain. That is reached if the photon's own power lowers the noise. A quarter more is to spare.
GAIN_PER_HIDDEN_PAIRS = 1.25 / 4
#: Cross-phase and cross-gain are charged this many times. The excess covers the modes outside a term, whose moments the
#: sums lack, and a fault that acts before some of the noise is added.
COUPLING_SPARE = 1.25
#: Gate errors move a few per cent of the photons from mode to mode. So a mode's own photon number is taken for a low
#: gain only if it exceeds half a photon by this factor, and by so many standard errors.
OWN_EXCESS, OWN_EXCESS_SIGMAS = 1.1, 4
#: A slightly noisier signal raises the photon number by this share, and already pays for that as second photons.
THERMAL_EXCESS = 0.02
#: Offset and noise mismatch are ratios to <a†a>, which mean little in a dim mode. These are the least divisors.
LEAST_PHOTONS_FOR_OFFSET, LEAST_PHOTONS_FOR_MISMATCH = 0.25, 0.08

# Checks

#: A score that honest data reach with this chance per look holds a new certificate back, which costs only time.
DOUBTFUL_CHANCE = 2e-3
#: A score with this chance per look ends the run. It must stay rare over the thousands of looks of a long run.
FAILURE_CHANCE = 1e-8
#: The <a†²a²> that fails a run: one whose price no state can pay, and a gross one where none is assumed.
HOPELESS_PAIRS, GROSS_PAIRS = 0.1, 0.05
#: By how much photon numbers and terms may miss what one photon allows. Smaller faults are for the error budget.
LEEWAY = 0.1
#: The imbalance is 0.5 if one quadrature is dead, and no working mixer comes near that.
DEAD_IMBALANCE = 0.45
#: A run fails at this many glitches if they are also this share of its shots, since they are then no accident.
MANY_GLITCHES, GLITCH_SHARE = 30, 1e-3
#: Likewise at this many bad blocks, if they have cost this share of the shots.
MANY_BLOCKS, BLOCK_SHARE = 4, 0.25

# Tables of values

#: A value that lies beyond ±1 by more than this many standard errors is no fluctuation, and is refused.
UNPHYSICAL_SIGMAS = 5
