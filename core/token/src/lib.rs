//! Sign-on claims, their wire formats and the one acceptance path.
