//! Pages that the agent and the file server both send.

use actix_web::dev::ServiceResponse;
use actix_web::http::{StatusCode, header};
use actix_web::middleware::ErrorHandlerResponse;
use actix_web::{HttpRequest, HttpResponse};
use askama::Template;

const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; form-action 'self'; base-uri 'none'; frame-ancestors 'none'";
const HTML: &str = "text/html; charset=utf-8";

/// What went wrong, and the way on from there.
#[derive(Template)]
#[template(path = "problem.html")]
pub(crate) struct Problem {
    text: String,
    /// The agent's own page.
    home: String,
    /// The cause in a program's words, for whoever is asked to help.
    detail: Option<String>,
}

impl Problem {
    pub(crate) fn new(text: &str, home: String) -> Self {
        let mut letters = text.chars();
        let mut text: String = letters
            .next()
            .into_iter()
            .flat_map(char::to_uppercase)
            .collect();
        text.extend(letters);
        if !text.ends_with('.') {
            text.push('.');
        }
        Self {
            text,
            home,
            detail: None,
        }
    }

    pub(crate) fn because(self, detail: impl ToString) -> Self {
        Self {
            detail: Some(detail.to_string()),
            ..self
        }
    }
}

pub(crate) fn render(status: StatusCode, page: &impl Template) -> HttpResponse {
    render_with_script(status, page, "'none'")
}

/// `source` says which script may run, in the words of a content security policy.
pub(crate) fn render_with_script(
    status: StatusCode,
    page: &impl Template,
    source: &str,
) -> HttpResponse {
    let policy = format!("{POLICY}; script-src {source}");
    let mut response = HttpResponse::build(status);
    // The agent's proxy knows a click on its pages by the Referer.
    response
        .insert_header((header::REFERRER_POLICY, "origin"))
        .insert_header((header::CONTENT_SECURITY_POLICY, policy));
    response
        .content_type(HTML)
        .body(page.render().unwrap_or_default())
}

/// Puts the page that `explain` gives in place of an error that is not yet a page.
pub(crate) fn instead_of_error<B>(
    error: ServiceResponse<B>,
    explain: impl FnOnce(&HttpRequest, StatusCode) -> Option<Problem>,
) -> actix_web::Result<ErrorHandlerResponse<B>> {
    let (status, headers) = (error.status(), error.headers());
    let is_page = headers
        .get(header::CONTENT_TYPE)
        .is_some_and(|it| it == HTML);
    let Some(problem) = explain(error.request(), status).filter(|_| !is_page) else {
        return Ok(ErrorHandlerResponse::Response(error.map_into_left_body()));
    };
    let mut page = render(status, &problem);
    for (name, value) in headers {
        if !page.headers().contains_key(name) {
            page.headers_mut().insert(name.clone(), value.clone());
        }
    }
    let page = error.into_response(page).map_into_right_body();
    Ok(ErrorHandlerResponse::Response(page))
}
