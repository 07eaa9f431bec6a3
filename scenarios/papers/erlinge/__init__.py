"""Erlinge et al. (1984), Can vertebrate predators regulate their prey?"""
