//! The demo bank's made-up customers.

use std::fmt;

/// Every customer's password; the sign-in page shows it.
pub const PASSWORD: &str = "tessera";

pub(super) static CUSTOMERS: [Customer; 2] = [
    Customer {
        login: "alice",
        id: "C-1001",
        name: "Alice",
        age: 41,
        tax_id: "000-00-1001",
        holdings: &[
            ("Global equity fund", Dollars(84_200)),
            ("Government bonds", Dollars(41_750)),
            ("Property fund", Dollars(18_400)),
            ("Cash savings", Dollars(12_930)),
        ],
    },
    Customer {
        login: "bob",
        id: "C-1002",
        name: "Bob",
        age: 53,
        tax_id: "000-00-1002",
        holdings: &[
            ("Company pension", Dollars(212_000)),
            ("Cash savings", Dollars(30_500)),
        ],
    },
];

#[derive(Debug)]
pub(super) struct Customer {
    pub(super) login: &'static str,
    /// The bank's internal id, which no provider sees.
    pub(super) id: &'static str,
    pub(super) name: &'static str,
    pub(super) age: u32,
    pub(super) tax_id: &'static str,
    pub(super) holdings: &'static [(&'static str, Dollars)],
}

impl Customer {
    /// By internal id, or by sign-in name, which is what people give to `--user`.
    pub(super) fn find(key: &str) -> Option<&'static Self> {
        CUSTOMERS
            .iter()
            .find(|customer| customer.id == key || customer.login == key)
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Dollars(pub(super) u64);

impl std::iter::Sum for Dollars {
    fn sum<I: Iterator<Item = Self>>(amounts: I) -> Self {
        Self(amounts.map(|amount| amount.0).sum())
    }
}

impl fmt::Display for Dollars {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 / 1000 {
            0 => write!(f, "${}", self.0),
            thousands => write!(f, "{},{:03}", Self(thousands), self.0 % 1000),
        }
    }
}
