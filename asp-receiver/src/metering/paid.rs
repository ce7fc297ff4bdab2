//! What a handler knows of the payment.

use std::future::{Ready, ready};

use actix_web::dev::Payload;
use actix_web::error::ErrorInternalServerError;
use actix_web::{FromRequest, HttpMessage as _, HttpRequest};
use tessera_payword::Spend;

/// A payment that has been accepted, and who made it. An extractor for routes with a price.
///
/// It is charged when the handler answers with a status below 400.
#[derive(Clone, Debug)]
pub struct Paid {
    pub(super) partner: String,
    pub(super) issuer: String,
    pub(super) subject: String,
    pub(super) spend: Spend,
    pub(super) amount: u64,
    pub(super) retry: bool,
}

impl Paid {
    /// Our name for the bank whose circulator issued the chain.
    pub fn partner(&self) -> &str {
        &self.partner
    }

    /// That bank's id. Unlike its name, it never passes to another organisation.
    pub fn issuer(&self) -> &str {
        &self.issuer
    }

    /// The client, as that bank names it to us in a hand-off too. It means something only together
    /// with [`issuer`](Self::issuer).
    pub fn subject(&self) -> &str {
        &self.subject
    }

    /// What is paid: the price, rounded up to whole units of the chain.
    pub fn amount(&self) -> u64 {
        self.amount
    }

    /// Names the payment here and in both sides' logs. A retry has the same id.
    pub fn id(&self) -> String {
        self.spend.id()
    }

    /// Whether the handler may have run for this payment before. A handler with an effect should
    /// then look for it by [`id`](Self::id).
    pub fn is_retry(&self) -> bool {
        self.retry
    }
}

impl FromRequest for Paid {
    type Error = actix_web::Error;
    type Future = Ready<Result<Self, Self::Error>>;

    fn from_request(request: &HttpRequest, _: &mut Payload) -> Self::Future {
        let paid = request.extensions().get().cloned();
        ready(
            paid.ok_or_else(|| {
                ErrorInternalServerError("this route lacks `.wrap(meter.price(..))`")
            }),
        )
    }
}
