//! `chipwire purse read`.
