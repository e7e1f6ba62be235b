"""The five papers, table by table. Each module gives one paper's rows and draws its panel."""
