//! Sends deliberately bad tokens to a partner and reports what it accepts.
