//! A process of `tessera share agent`, and requests to it.

use std::io::{Read as _, Write as _};
use std::net::TcpStream;
use std::path::Path;
use std::process::Command;

use tessera_tests::{Daemon, Run as _};

pub(crate) const PUBLIC: &str = "tessera.localhost";

pub(crate) struct Agent {
    pub(crate) entrance: String,
    /// The host of its own pages.
    pub(crate) home: String,
    port: u16,
    _process: Daemon,
}

impl Agent {
    pub(crate) fn run(mut tessera: Command, folder: &Path) -> Self {
        tessera.args(["share", "agent", "--port", "0", "--dir"]);
        let mut process = tessera.arg(folder).daemon();
        let entrance = process.wait_for("Open ");
        let url = url::Url::parse(&entrance).unwrap();
        Self {
            home: url.host_str().unwrap().to_owned(),
            port: url.port().unwrap(),
            entrance,
            _process: process,
        }
    }

    /// A link as it would be on the default port.
    pub(crate) fn local(&self, link: &str) -> String {
        link.trim().replace(":7878/", &format!(":{}/", self.port))
    }

    pub(crate) fn origin(&self) -> String {
        format!("http://{}:{}", self.home, self.port)
    }

    pub(crate) fn public_origin(&self) -> String {
        format!("http://{PUBLIC}:{}", self.port)
    }

    pub(crate) fn cookie(&self) -> String {
        format!(
            "cookie: tessera-agent={}",
            self.entrance.split_once("pass=").unwrap().1
        )
    }

    pub(crate) fn send(
        &self,
        line: &str,
        host: &str,
        headers: &[&str],
        form: &[(&str, &str)],
    ) -> (u16, String) {
        let body = form_urlencoded::Serializer::new(String::new())
            .extend_pairs(form)
            .finish();
        let headers: String = headers
            .iter()
            .map(|header| format!("{header}\r\n"))
            .collect();
        let mut stream = TcpStream::connect(("127.0.0.1", self.port)).unwrap();
        let kind = "content-type: application/x-www-form-urlencoded\r\nconnection: close";
        let request = format!(
            "{line} HTTP/1.1\r\nhost: {host}:{}\r\n{headers}{kind}\r\ncontent-length: {}\r\n\r\n{body}",
            self.port,
            body.len()
        );
        stream.write_all(request.as_bytes()).unwrap();
        let mut response = String::new();
        stream.read_to_string(&mut response).unwrap();
        (response[9..12].parse().unwrap(), response)
    }

    pub(crate) fn post(&self, path: &str, form: &[(&str, &str)]) -> (u16, String) {
        self.send(
            &format!("POST {path}"),
            &self.home,
            &[&self.cookie(), &format!("origin: {}", self.origin())],
            form,
        )
    }

    /// What stands between two marks on the home page.
    pub(crate) fn shown(&self, after: &str, before: &str) -> String {
        let (_, page) = self.send("GET /", &self.home, &[&self.cookie()], &[]);
        page.split_once(after)
            .unwrap()
            .1
            .split_once(before)
            .unwrap()
            .0
            .to_owned()
    }
}
