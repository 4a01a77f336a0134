"""The martingale Z-test (Harris 2022): does a randomized stimulus affect the response?"""
