"""The instability trigger: confidence bounds on the growth of trailing windows' modes."""
