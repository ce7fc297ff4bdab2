//! A provider's process: this test program, started again.

use std::env;
use std::net::TcpListener;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use actix_web::{App, HttpRequest, HttpServer, rt, web};
use asp_receiver::Keyring;
use asp_receiver::metering::Meter;

const DIRECTORY: &str = "TESSERA_TEST_PROVIDER";
/// The test that calls [`serve_if_started_for_it`].
const HOST_TEST: &str =
    "metering::crashes::the_ledger_matches_what_was_served_though_every_process_is_killed";

pub(super) fn command(directory: &Path) -> Command {
    let mut command = Command::new(env::current_exe().unwrap());
    command
        .args(["--exact", HOST_TEST, "--nocapture"])
        .env(DIRECTORY, directory);
    command
}

/// In a process made by [`command`], sells `/report` for 25 and `/quote` for 5 until it is killed.
pub(super) fn serve_if_started_for_it() {
    let Some(path) = env::var_os(DIRECTORY) else {
        return;
    };
    let (meter, directory) = (
        Meter::open(&path).unwrap(),
        Keyring::open(&path).unwrap().current(),
    );
    let listen = |url: &tessera_keyring::Endpoint| {
        TcpListener::bind(("127.0.0.1", url.url().port().unwrap())).unwrap()
    };
    let _visits = meter
        .backchannel()
        .start(listen(directory.backchannel_url().unwrap()))
        .unwrap();
    let app = move || {
        let priced = |path, price| web::resource(path).wrap(meter.price(price)).to(answer);
        App::new()
            .service(priced("/report", 25))
            .service(priced("/quote", 5))
    };
    rt::System::new().block_on(async {
        let server = HttpServer::new(app)
            .workers(1)
            .listen(listen(directory.url()))
            .unwrap()
            .run();
        println!("provider is ready");
        server.await.unwrap();
    });
    std::process::exit(0);
}

/// Slow enough for a kill to fall between taking the payment and answering.
async fn answer(request: HttpRequest) -> String {
    println!("working on {}", request.uri());
    rt::time::sleep(Duration::from_millis(if request.query_string() == "slow" {
        1_500
    } else {
        15
    }))
    .await;
    format!("answer to {}", request.uri())
}
