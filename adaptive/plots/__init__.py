"""Figures. Nothing else imports matplotlib, and this package is imported only when a figure is wanted.

Callers use `draw.py`. Every other module here is named for the result that it draws, and has one entry point,
`drawings(result, look)`, which lists that result's figures without drawing them. `elements` holds what the figures of
several results share, and `style` the colours, text, layout and legends of all.
"""
