"""The verification problem: is S + ηD positive definite, and if not, along which direction?"""
