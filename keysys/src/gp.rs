//! The diversification of GlobalPlatform card keys.
