//! Metered access: a provider's till and the circulator's ledger.
//!
//! The tables exist with or without the feature `metering`, so that programs built either way can
//! share a database. Each row's `record` is JSON; its other columns repeat what queries need.
//! Replies are sealed, as are the records that hold a chain's key or a payment that can fetch a reply.

#[cfg(feature = "metering")]
pub(crate) mod accounts;
#[cfg(feature = "metering")]
pub(crate) mod ledger;
#[cfg(feature = "metering")]
mod prefixes;
#[cfg(feature = "metering")]
mod record;
#[cfg(feature = "metering")]
pub(crate) mod till;

use super::Area;

pub(super) const TILL: Area = Area {
    name: "till",
    migrations: &["
        CREATE TABLE tessera_till_chains (
            id BLOB PRIMARY KEY,
            record TEXT NOT NULL,
            keep_until BIGINT NOT NULL
        );
        CREATE INDEX tessera_till_chains_expiry ON tessera_till_chains (keep_until);
        CREATE TABLE tessera_sales (
            id BLOB PRIMARY KEY,
            circulator TEXT NOT NULL,
            chain TEXT NOT NULL,
            first_unit BIGINT NOT NULL,
            last_unit BIGINT NOT NULL,
            amount BIGINT NOT NULL,
            waiting BIGINT NOT NULL,
            exposed_until BIGINT NOT NULL,
            record TEXT NOT NULL,
            keep_until BIGINT NOT NULL
        );
        CREATE INDEX tessera_sales_units ON tessera_sales (circulator, chain, last_unit);
        CREATE INDEX tessera_sales_waiting ON tessera_sales (circulator, waiting, last_unit);
        CREATE INDEX tessera_sales_exposed ON tessera_sales (circulator, exposed_until, amount);
        CREATE INDEX tessera_sales_expiry ON tessera_sales (keep_until);
        CREATE TABLE tessera_sale_replies (
            id BLOB PRIMARY KEY,
            reply TEXT NOT NULL,
            keep_until BIGINT NOT NULL
        );
        CREATE INDEX tessera_sale_replies_expiry ON tessera_sale_replies (keep_until)"],
    swept: &[
        "tessera_till_chains",
        "tessera_sales",
        "tessera_sale_replies",
    ],
};

pub(super) const LEDGER: Area = Area {
    name: "ledger",
    migrations: &[
        "
        CREATE TABLE tessera_chains (
            id TEXT PRIMARY KEY,
            client TEXT NOT NULL,
            expires BIGINT NOT NULL,
            charged BIGINT NOT NULL,
            unspent BIGINT NOT NULL,
            revision BIGINT NOT NULL UNIQUE,
            record TEXT NOT NULL
        );
        CREATE INDEX tessera_chains_client ON tessera_chains (client);
        CREATE TABLE tessera_commitments (
            chain TEXT PRIMARY KEY,
            certificate TEXT NOT NULL,
            commitment TEXT NOT NULL
        );
        CREATE TABLE tessera_bookings (
            id BLOB PRIMARY KEY,
            chain TEXT NOT NULL,
            first_unit BIGINT NOT NULL,
            last_unit BIGINT NOT NULL,
            client TEXT NOT NULL,
            provider TEXT NOT NULL,
            amount BIGINT NOT NULL,
            standing TEXT NOT NULL,
            doubled BIGINT NOT NULL,
            booked_at BIGINT NOT NULL,
            record TEXT NOT NULL
        );
        CREATE INDEX tessera_bookings_units ON tessera_bookings (chain, last_unit);
        CREATE TABLE tessera_settlements (
            id BLOB PRIMARY KEY,
            reference TEXT NOT NULL,
            side TEXT NOT NULL,
            party TEXT NOT NULL,
            amount BIGINT NOT NULL,
            booked_at BIGINT NOT NULL
        );
        CREATE INDEX tessera_settlements_party ON tessera_settlements (side, party)",
        "
        ALTER TABLE tessera_commitments ADD COLUMN signer TEXT NOT NULL DEFAULT '';
        CREATE TABLE tessera_account_prefixes (prefix TEXT PRIMARY KEY, service TEXT NOT NULL)",
    ],
    swept: &[],
};
