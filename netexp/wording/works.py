"""The publications that descriptions cite. A report lists those that its text names."""

from netexp.wording.phrases import Work

ABADIE = Work(
    "Abadie et al. 2026",
    "Abadie, Ghadiri, Jadbabaie and JafariNodeh (2026). Unbiased regression-adjusted estimation of average "
    "treatment effects in randomized controlled trials.",
)
ARONOW_SAMII = Work(
    "Aronow and Samii 2017",
    "Aronow and Samii (2017). Estimating average causal effects under general interference, with application "
    "to a social network experiment.",
)
ATHEY = Work("Athey et al. 2018", "Athey, Eckles and Imbens (2018). Exact p-values for network interference.")
BAI = Work(
    "Bai et al. 2023",
    "Bai, Jiang, Romano, Shaikh and Zhang (2023). Covariate adjustment in experiments with matched pairs.",
)
BOJINOV = Work(
    "Bojinov et al. 2023",
    "Bojinov, Simchi-Levi and Zhao (2023). Design and analysis of switchback experiments.",
)
CHANG = Work("Chang 2023", "Chang (2023). Design-based estimation theory for complex experiments.")
FIELLER = Work("Fieller 1954", "Fieller (1954). Some problems in interval estimation.")
GAO_DING = Work(
    "Gao and Ding 2023",
    "Gao and Ding (2023). Causal inference in network experiments: regression-based analysis and "
    "design-based properties.",
)
HOLM = Work("Holm 1979", "Holm (1979). A simple sequentially rejective multiple test procedure.")
IMBENS_MANSKI = Work(
    "Imbens and Manski 2004",
    "Imbens and Manski (2004). Confidence intervals for partially identified parameters.",
)
LEE = Work(
    "Lee 2009",
    "Lee (2009). Training, wages, and sample selection: estimating sharp bounds on treatment effects.",
)
LEI_DING = Work(
    "Lei and Ding 2021",
    "Lei and Ding (2021). Regression adjustment in completely randomized experiments with a diverging number "
    "of covariates.",
)
LEUNG = Work("Leung 2022", "Leung (2022). Causal inference under approximate neighborhood interference.")
LIN = Work(
    "Lin 2013",
    "Lin (2013). Agnostic notes on regression adjustments to experimental data: reexamining Freedman's "
    "critique.",
)
WU = Work(
    "Wu and Gagnon-Bartsch 2017",
    "Wu and Gagnon-Bartsch (2017). The LOOP estimator: adjusting for covariates in randomized experiments.",
)
