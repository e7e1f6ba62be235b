"""Plots of fits. matplotlib is imported only by the modules that draw."""

PLOTS = (
    *("hazard", "residuals", "survival", "deaths", "trace"),
    *("parameters", "life-expectancy", "ranked", "heatmap", "groups", "overview"),
)
