"""Which files make which instrument?"""
