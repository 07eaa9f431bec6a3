"""Figures. Nothing else imports matplotlib, and this package is imported only when a figure is wanted."""
