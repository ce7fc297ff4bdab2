//! The smallest provider there is, as a process that tests can start twice and kill.
//!
//! Usage: `provider-under-test DIR`. It prints the address that it listens on.

use actix_web::{App, HttpServer, web};
use asp_receiver::{Receiver, SignedIn};

#[actix_web::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let receiver = Receiver::open(std::env::args().nth(1).ok_or("no directory given")?)?;
    let app = move || {
        App::new()
            .configure(receiver.routes())
            .route("/", web::get().to(home))
    };
    let server = HttpServer::new(app).workers(2).bind("127.0.0.1:0")?;
    for address in server.addrs() {
        println!("listening on {address}");
    }
    Ok(server.run().await?)
}

async fn home(user: SignedIn) -> String {
    format!("Hello {}", user.subject())
}
