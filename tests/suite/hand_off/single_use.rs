//! A token opens one session, however many processes share the store and however they end.

use std::process::Command;
use std::sync::Barrier;
use std::thread;

use tessera_browser::Request;
use tessera_browser::agent::{Agent, Page};
use tessera_tests::{Daemon, Run};

use url::Url;

use super::Pair;

/// One process of the provider. Its configured URL is that of a proxy in front of them all.
struct Node {
    address: String,
    _process: Daemon,
}

impl Node {
    fn start(pair: &Pair) -> Self {
        let mut process = Command::new(env!("CARGO_BIN_EXE_provider-under-test"))
            .arg(pair.path("planner"))
            .daemon();
        Self {
            address: process.wait_for("listening on "),
            _process: process,
        }
    }

    fn signs_in(&self, token: &str) -> bool {
        let address = self.address.clone();
        let mut browser =
            Agent::over(move |url: &Url, request: Request| Ok(forward(&address, url, &request)));
        let page = browser
            .post_from(
                "https://bank.example/",
                "https://planner.example/tessera/acs",
                &[("token", token)],
            )
            .unwrap();
        assert!(matches!(page.status, 200 | 403), "{page:?}");
        page.body.starts_with("Hello ")
    }
}

/// What a proxy that ends TLS does: the node sees plain HTTP, and its own address as the host.
fn forward(address: &str, url: &Url, request: &Request) -> Page {
    let client: ureq::Agent = ureq::Agent::config_builder()
        .http_status_as_error(false)
        .max_redirects(0)
        .proxy(None)
        .build()
        .into();
    let head = ureq::http::Request::builder()
        .method(request.method())
        .uri(format!("http://{address}{}", request.target()));
    let head = request
        .headers()
        .fold(head, |head, (name, value)| head.header(name, value));
    let (head, mut body) = client
        .run(head.body(request.body()).unwrap())
        .unwrap()
        .into_parts();
    let headers = head
        .headers
        .iter()
        .map(|(name, value)| (name.to_string(), value.to_str().unwrap().to_owned()));
    Page::new(
        url.clone(),
        head.status.as_u16(),
        headers.collect(),
        body.read_to_string().unwrap(),
    )
}

fn accepted_once_by_two_processes_and_refused_after_they_are_killed(pair: &Pair) {
    let (token, nodes) = (pair.token(), [Node::start(pair), Node::start(pair)]);
    let start = Barrier::new(100);
    let sessions = thread::scope(|scope| {
        let (start, token) = (&start, &token);
        let senders = nodes.iter().cycle().take(100).map(|node| {
            scope.spawn(move || {
                start.wait();
                node.signs_in(token)
            })
        });
        let senders: Vec<_> = senders.collect();
        senders
            .into_iter()
            .map(|sender| usize::from(sender.join().unwrap()))
            .sum::<usize>()
    });
    assert_eq!(sessions, 1);

    let last = pair.token();
    assert!(nodes[0].signs_in(&last));
    drop(nodes);
    let restarted = Node::start(pair);
    assert!(!restarted.signs_in(&last));
    assert_eq!(
        pair.verify(&last, &[]).exits(1).json()["reason"],
        "replayed"
    );
    assert!(restarted.signs_in(&pair.token()));
}

#[test]
fn on_sqlite() {
    accepted_once_by_two_processes_and_refused_after_they_are_killed(&Pair::new());
}

#[test]
#[ignore = "needs PostgreSQL"]
fn on_postgresql() {
    let pair = Pair::new();
    pair.certtool(&[
        "set",
        "--dir",
        "planner",
        "store",
        &tessera_tests::new_database(),
    ])
    .ok();
    accepted_once_by_two_processes_and_refused_after_they_are_killed(&pair);
    assert!(!pair.path("planner/tessera.db").exists());
}
