//! Checking a day's transactions as their issuer.
