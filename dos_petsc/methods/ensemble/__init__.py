"""`[ensemble]`: plain HMC at one imaginary μ, with means of observables and saved gauge fields."""
