"""How far into its input a saved model got, so that a second reading learns no row twice.

`keeper` follows the rows and skips the learnt ones, `plain` is the stored form, and `legacy`
recognises the rows that format versions 1 to 3 recorded.
"""
