//! Headless Chromium, driven through the W3C WebDriver protocol.

use std::path::Path;
use std::process::Command;
use std::time::Duration;

use base64::prelude::*;
use serde_json::{Value, json};

use crate::{Daemon, Run, free_port, wait_for_port, wait_until};

/// The key under which WebDriver returns an element's handle.
const ELEMENT: &str = "element-6066-11e4-a52e-4f735466cecf";

/// A browser with an empty profile. `chromedriver` must be on the `PATH`.
#[derive(Debug)]
pub struct Browser {
    agent: ureq::Agent,
    session: String,
    _driver: Daemon,
}

impl Browser {
    /// Starts the browser.
    pub fn start() -> Self {
        Self::start_with(&[])
    }

    /// Starts the browser with more command-line switches.
    pub fn start_with(switches: &[&str]) -> Self {
        let port = free_port();
        let driver = Command::new("chromedriver")
            .arg(format!("--port={port}"))
            .daemon();
        wait_for_port(port);

        let mut args = vec![
            "--headless",
            "--disable-gpu",
            "--disable-quic",
            "--no-first-run",
            "--disable-background-networking",
            "--disable-component-update",
            "--disable-sync",
            "--hide-scrollbars",
            "--window-size=1280,1240",
        ];
        if Command::new("id").arg("-u").ok().trim() == "0" {
            args.push("--no-sandbox");
        }
        args.extend(switches);

        let config = ureq::Agent::config_builder()
            .http_status_as_error(false)
            .proxy(None)
            .timeout_global(Some(Duration::from_secs(90)));
        let session = format!("http://127.0.0.1:{port}/session");
        let mut browser = Self {
            agent: config.build().into(),
            session,
            _driver: driver,
        };
        let wanted =
            json!({"capabilities": {"alwaysMatch": {"goog:chromeOptions": {"args": args}}}});
        let started = browser.post("", wanted);
        browser.session += &format!("/{}", started["sessionId"].as_str().unwrap());
        browser
    }

    /// Goes to a URL.
    #[track_caller]
    pub fn open(&self, url: &str) {
        self.post("/url", json!({"url": url}));
    }

    /// The address of the page shown.
    pub fn url(&self) -> String {
        self.get("/url").as_str().unwrap().to_owned()
    }

    /// Clicks the element that a CSS selector finds, once it is there.
    #[track_caller]
    pub fn click(&self, selector: &str) {
        self.post(&format!("{}/click", self.find(selector)), json!({}));
    }

    /// Replaces the text of a form field.
    #[track_caller]
    pub fn fill(&self, selector: &str, text: &str) {
        let element = self.find(selector);
        self.post(&format!("{element}/clear"), json!({}));
        self.post(&format!("{element}/value"), json!({"text": text}));
    }

    /// Waits until the page shows `words`, and returns all its text.
    #[track_caller]
    pub fn wait_for_text(&self, words: &str) -> String {
        wait_until(&format!("the page shows {words:?}"), || {
            self.text().filter(|text| text.contains(words))
        })
    }

    /// Runs a function body in the page and returns its result, awaited if it is a promise.
    #[track_caller]
    pub fn script(&self, body: &str) -> Value {
        self.post("/execute/sync", json!({"script": body, "args": []}))
    }

    /// Saves a picture of the window as `NAME.png` in `$TESSERA_SCREENSHOTS`, if that is set.
    pub fn screenshot(&self, name: &str) {
        if let Some(folder) = std::env::var_os("TESSERA_SCREENSHOTS") {
            let png = BASE64_STANDARD
                .decode(self.get("/screenshot").as_str().unwrap())
                .unwrap();
            std::fs::create_dir_all(&folder).unwrap();
            std::fs::write(Path::new(&folder).join(format!("{name}.png")), png).unwrap();
        }
    }

    /// Sends any WebDriver command that reads, such as `/cookie`.
    #[track_caller]
    pub fn get(&self, path: &str) -> Value {
        answer(self.agent.get(format!("{}{path}", self.session)).call()).unwrap()
    }

    /// Sends any WebDriver command that acts, such as `/back`.
    #[track_caller]
    pub fn post(&self, path: &str, body: Value) -> Value {
        self.try_post(path, body).unwrap()
    }

    /// Sends a command of Chromium's DevTools protocol.
    #[track_caller]
    pub fn devtools(&self, command: &str, parameters: Value) -> Value {
        self.post(
            "/goog/cdp/execute",
            json!({"cmd": command, "params": parameters}),
        )
    }

    fn text(&self) -> Option<String> {
        let script = json!({"script": "return document.body.innerText", "args": []});
        Some(
            self.try_post("/execute/sync", script)
                .ok()?
                .as_str()?
                .to_owned(),
        )
    }

    #[track_caller]
    fn find(&self, selector: &str) -> String {
        let found = wait_until(&format!("the page has {selector}"), || {
            self.try_post(
                "/element",
                json!({"using": "css selector", "value": selector}),
            )
            .ok()
        });
        format!("/element/{}", found[ELEMENT].as_str().unwrap())
    }

    fn try_post(&self, path: &str, body: Value) -> Result<Value, String> {
        answer(
            self.agent
                .post(format!("{}{path}", self.session))
                .send(body.to_string()),
        )
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!(
                "--- the browser shows ---\n{}",
                self.text().unwrap_or_default()
            );
        }
        // Ending the session closes Chromium; killing only the driver would leave it running.
        let _ = self.agent.delete(&self.session).call();
    }
}

fn answer(
    response: Result<ureq::http::Response<ureq::Body>, ureq::Error>,
) -> Result<Value, String> {
    let mut response = response.map_err(|error| error.to_string())?;
    let body = response
        .body_mut()
        .read_to_string()
        .map_err(|error| error.to_string())?;
    if !response.status().is_success() {
        return Err(body);
    }
    let mut answer: Value = serde_json::from_str(&body).map_err(|error| error.to_string())?;
    Ok(answer["value"].take())
}
