"""Information, intervals and tests of fit."""
