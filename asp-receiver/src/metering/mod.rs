//! Puts a price on a route. The manual is `docs/metering.md`.
//!
//! ```no_run
//! # async fn run() -> Result<(), Box<dyn std::error::Error>> {
//! use actix_web::{App, HttpServer, web};
//! use asp_receiver::metering::{Meter, Paid};
//!
//! async fn report(paid: Paid) -> String {
//!     format!("A report for {}", paid.subject())
//! }
//!
//! let meter = Meter::open("provider")?;
//! let _visits = meter.backchannel().start(std::net::TcpListener::bind("0.0.0.0:8443")?)?;
//! HttpServer::new(move || App::new().service(web::resource("/report").wrap(meter.price(25)).get(report)))
//!     .bind("127.0.0.1:8080")?
//!     .run()
//!     .await?;
//! # Ok(()) }
//! ```

mod circulator;
mod kept;
mod meter;
mod paid;
mod price;
mod sale;
#[doc(hidden)]
pub mod till;

pub use meter::{Meter, SetupError};
pub use paid::Paid;
pub use price::Price;
