//! Receive signed-in customers from a financial institution.
