"""Numba numerics: arrays in, arrays out, each value beside its gradient. Knows no PyTensor.

| Design | Entry | Built from |
|---|---|---|
| MRDS | `detection` | |
| MultiObserver | `kernel`, in its own folder | `quadrature`, beside it |
| LCE | `cameras`, `camera_images` | `pairing` |
| MMPP | `mmpp` | `hazards`, `mmpp_hazards`, `markov`, `expm`, `chains`, `bouts` |
| CueHazard | `cues`, `latents` | `hazards`, `cue_lines`, `cue_tracks`, `cue_rates` |

`recursion` is MMPP's Markov recursion for any hazard and chain, which its formula calls as an Op.
It is built from `uniformisation` and `stationary`.
`counts` adds the counts on transects, through a thin kernel such as `detection_counts`.
`priors` and `decoupling` lead from the sampler's point to the parameters.
`tabulation` interpolates p between patterns, through `mmpp_tables` and `cue_tables`.
`linear` makes every design's predictors, and `elementary` has exp, log and powers for formulas.
`jit`, `compiler` and `parts` compile, and `cache`, `folders` and `sources` keep the result on disk.

The same words are used throughout:

- `eta` is a vector of linear predictors: parameters on their link scales.
- A *slope* is a derivative, and `d_x` is one with respect to x.
- The *pull* on x, or `on_x`, is the derivative of the log-likelihood with respect to x. A function
  named `..._back` is the chain rule for its namesake: from pulls on the results to pulls on the
  arguments.
- An array's axes are given in brackets, as in `alpha[state, cell]`.

Loops are written out, and rows are named before a loop, because that compiles faster and lets the
loop use vector instructions. An unsigned index spares Numba's check for a negative one.
"""
