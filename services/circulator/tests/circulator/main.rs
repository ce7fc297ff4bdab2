//! Wallets, providers and a circulator in one process, over real connections and stores.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

/// Makes a SQLite test and a PostgreSQL test of each function that takes a `Town`.
macro_rules! on_both {
    ($($test:ident),* $(,)?) => {
        mod sqlite {
            $(#[test] fn $test() { super::$test(crate::town::Town::new()) })*
        }
        mod postgres {
            $(#[test] #[ignore = "needs PostgreSQL"]
            fn $test() { super::$test(crate::town::Town::on_postgres()) })*
        }
    };
}

mod chains;
mod ledger;
mod partners;
mod routes;
mod shop;
mod town;
mod wallet;
