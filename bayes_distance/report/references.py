"""The works that a report's methods may cite, by their names in the text."""

REFERENCES = {
    "Becker and Quang, 2009": (
        "Becker, E. F. and Quang, P. X. (2009). A gamma-shaped detection function for "
        "line-transect surveys with mark-recapture and covariate data. Journal of Agricultural, "
        "Biological, and Environmental Statistics 14, 207–223."
    ),
    "Borchers and Langrock, 2015": (
        "Borchers, D. L. and Langrock, R. (2015). Double-observer line transect surveys with "
        "Markov-modulated Poisson process models for animal availability. Biometrics 71, 1060–1069."
    ),
    "Borchers et al., 2010": (
        "Borchers, D. L., Marques, T. A., Gunnlaugsson, T. and Jupp, P. E. (2010). Estimating "
        "distance sampling detection functions when distances are measured with errors. Journal "
        "of Agricultural, Biological, and Environmental Statistics 15, 346–361."
    ),
    "Borchers et al., 2022": (
        "Borchers, D. L., Nightingale, P., Stevenson, B. C. and Fewster, R. M. (2022). A latent "
        "capture history model for digital aerial surveys. Biometrics 78, 274–285."
    ),
    "Buckland et al., 2001": (
        "Buckland, S. T., Anderson, D. R., Burnham, K. P., Laake, J. L., Borchers, D. L. and "
        "Thomas, L. (2001). Introduction to Distance Sampling. Oxford University Press."
    ),
    "Buckland et al., 2010": (
        "Buckland, S. T., Laake, J. L. and Borchers, D. L. (2010). Double-observer line transect "
        "methods: levels of independence. Biometrics 66, 169–177."
    ),
    "Conn and Alisauskas, 2018": (
        "Conn, P. B. and Alisauskas, R. T. (2018). Simultaneous modelling of movement, measurement "
        "error, and observer dependence in mark-recapture distance sampling: an application to "
        "Arctic bird surveys. Annals of Applied Statistics 12, 96–122."
    ),
    "Coull and Agresti, 1999": (
        "Coull, B. A. and Agresti, A. (1999). The use of mixed logit models to reflect "
        "heterogeneity in capture-recapture studies. Biometrics 55, 294–301."
    ),
    "Fewster et al., 2009": (
        "Fewster, R. M., Buckland, S. T., Burnham, K. P., Borchers, D. L., Jupp, P. E., Laake, "
        "J. L. and Thomas, L. (2009). Estimating the encounter rate variance in distance "
        "sampling. Biometrics 65, 225–236."
    ),
    "Gelman et al., 1996": (
        "Gelman, A., Meng, X.-L. and Stern, H. (1996). Posterior predictive assessment of model "
        "fitness via realized discrepancies. Statistica Sinica 6, 733–760."
    ),
    "Hedley and Buckland, 2004": (
        "Hedley, S. L. and Buckland, S. T. (2004). Spatial models for line transect sampling. "
        "Journal of Agricultural, Biological, and Environmental Statistics 9, 181–199."
    ),
    "Hoffman and Gelman, 2014": (
        "Hoffman, M. D. and Gelman, A. (2014). The No-U-Turn sampler: adaptively setting path "
        "lengths in Hamiltonian Monte Carlo. Journal of Machine Learning Research 15, 1593–1623."
    ),
    "Kallioinen et al., 2024": (
        "Kallioinen, N., Paananen, T., Bürkner, P.-C. and Vehtari, A. (2024). Detecting and "
        "diagnosing prior and likelihood sensitivity with power-scaling. Statistics and Computing "
        "34, 57."
    ),
    "Laake and Borchers, 2004": (
        "Laake, J. L. and Borchers, D. L. (2004). Methods for incomplete detection at distance "
        "zero. In Advanced Distance Sampling, 108–189. Oxford University Press."
    ),
    "Skaug and Schweder, 1999": (
        "Skaug, H. J. and Schweder, T. (1999). Hazard models for line transect surveys with "
        "independent observers. Biometrics 55, 29–36."
    ),
    "Vehtari et al., 2021": (
        "Vehtari, A., Gelman, A., Simpson, D., Carpenter, B. and Bürkner, P.-C. (2021). "
        "Rank-normalization, folding, and localization: an improved R-hat for assessing "
        "convergence of MCMC. Bayesian Analysis 16, 667–718."
    ),
}


def cited_in(text: str) -> list[str]:
    """The full references of the works that `text` names."""
    return [reference for name, reference in REFERENCES.items() if name in text]
