//! The calls. Each takes JSON and gives JSON, and may block.

use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::json;
use sfi_issuer::{Issuer, LocalPath, Request, Step};

use crate::fault::{Code, Fault};
use crate::messages::{self, Headers, User, local_path, require};

type Call = fn(&Issuer, &[u8]) -> Result<String, Fault>;

pub(crate) const BROWSER_REQUEST: &str = "/v1/browser-request";

const CALLS: &[(&str, &str, Call)] = &[
    ("POST", "/v1/hand-off", hand_off),
    ("POST", BROWSER_REQUEST, browser_request),
    ("POST", "/v1/sign-out", sign_out),
    ("POST", "/v1/sign-out-user", sign_out_user),
    ("GET", "/v1/health", health),
    ("GET", "/v1/openapi.json", |_, _| {
        Ok(crate::OPENAPI.to_owned())
    }),
];

pub(crate) fn route(method: &str, path: &str) -> Result<Call, Fault> {
    match CALLS.iter().find(|(_, it, _)| *it == path) {
        Some((wanted, _, call)) if *wanted == method => Ok(*call),
        Some((wanted, ..)) => Err(Fault::new(Code::WrongMethod, format!("use {wanted}"))),
        None => Err(Fault::new(
            Code::NotFound,
            "no such call; see /v1/openapi.json",
        )),
    }
}

fn hand_off(issuer: &Issuer, body: &[u8]) -> Result<String, Fault> {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Asked {
        partner: String,
        user: User,
        return_to: Option<String>,
    }
    let asked: Asked = parse(body)?;
    let page = asked
        .return_to
        .map(|page| local_path("return_to", &page))
        .transpose()?;
    let mut hand_off = issuer.issue(&asked.partner, &asked.user.try_into()?)?;
    if let Some(page) = &page {
        hand_off = hand_off.return_to(page);
    }
    let answer = json!({
        "reply": messages::reply(&hand_off.page()),
        "token_id": hand_off.token_id(),
        "subject": hand_off.subject(),
    });
    Ok(answer.to_string())
}

fn browser_request(issuer: &Issuer, body: &[u8]) -> Result<String, Fault> {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Asked {
        method: String,
        target: String,
        headers: Headers,
        body: Option<String>,
        user: Option<User>,
        login_path: String,
    }
    let asked: Asked = parse(body)?;
    let login = local_path("login_path", &asked.login_path)?;
    let user = asked.user.map(sfi_issuer::User::try_from).transpose()?;
    let request =
        Request::new(&asked.method, &asked.target).with_body(asked.body.unwrap_or_default());
    let request = asked.headers.add_to(request);
    let (reply, end_session) = match issuer.handle(&request) {
        None => (sfi_issuer::Reply::not_found(), false),
        Some(Step::Reply(reply)) => (reply, false),
        Some(Step::Identify(visit)) => {
            let ends = user.as_ref().is_some_and(|user| visit.signs_out(user));
            (issuer.answer(visit, user.as_ref(), login.as_str()), ends)
        }
    };
    Ok(json!({ "reply": messages::reply(&reply), "end_session": end_session }).to_string())
}

fn sign_out(issuer: &Issuer, body: &[u8]) -> Result<String, Fault> {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Asked {
        session: String,
        then: Option<String>,
    }
    let asked: Asked = parse(body)?;
    require("session", &asked.session)?;
    // A bad address must not keep anyone signed in.
    let then = asked.then.as_deref().and_then(LocalPath::parse);
    let then = then.unwrap_or_else(|| LocalPath::home(issuer.keyring().current().url()));
    Ok(json!({ "reply": messages::reply(&issuer.sign_out(&asked.session, &then)?) }).to_string())
}

fn sign_out_user(issuer: &Issuer, body: &[u8]) -> Result<String, Fault> {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Asked {
        id: String,
    }
    let asked: Asked = parse(body)?;
    require("id", &asked.id)?;
    Ok(json!({ "ended": issuer.sign_out_user(&asked.id)? }).to_string())
}

fn health(issuer: &Issuer, _: &[u8]) -> Result<String, Fault> {
    issuer.store().check().map_err(sfi_issuer::Error::from)?;
    Ok(json!({ "id": issuer.keyring().current().id() }).to_string())
}

/// .NET's writers start with a byte-order mark unless told not to.
fn parse<T: DeserializeOwned>(body: &[u8]) -> Result<T, Fault> {
    Ok(serde_json::from_slice(
        body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body),
    )?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_description_lists_exactly_the_calls() {
        let description: serde_json::Value = serde_json::from_str(crate::OPENAPI).unwrap();
        let paths = description["paths"].as_object().unwrap();
        assert_eq!(paths.len(), CALLS.len());
        for (method, path, _) in CALLS {
            assert!(paths[*path][method.to_lowercase()].is_object(), "{path}");
        }
    }
}
