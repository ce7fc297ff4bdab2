//! The operator's command and the demo.
