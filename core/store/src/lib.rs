//! Single-use records and sessions in SQLite or PostgreSQL.
