//! Keys and certificates through `certtool`.
