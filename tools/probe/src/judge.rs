//! Telling a signed-in browser from a signed-out one, by comparison with the controls.

use std::collections::BTreeSet;

use tessera_browser::agent::Page;

use crate::site::{OFF_SITE, place};

/// What a browser sees when it opens the page that is being watched.
#[derive(Clone, Debug)]
pub(crate) struct View {
    /// The status, and where the redirects ended.
    shape: (u16, String),
    body: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum State {
    SignedIn,
    SignedOut,
    /// Like neither control.
    Unclear,
}

/// A rule that sorts all the controls correctly.
#[derive(Debug)]
pub(crate) enum Judge {
    /// The operator named text that only a signed-in page has.
    Text(String),
    /// The status or the final address differs.
    Shape {
        signed_in: (u16, String),
        signed_out: Vec<(u16, String)>,
    },
    /// Only the wording differs: these words are on every page of one kind and on none of the other.
    Words {
        signed_in: BTreeSet<String>,
        signed_out: BTreeSet<String>,
    },
}

impl View {
    pub(crate) fn of(page: &Page) -> Self {
        // Under SAML's POST binding, this form is the redirect to the institution.
        let request = page
            .form()
            .filter(|form| form.field("SAMLRequest").is_some());
        Self {
            shape: request.map_or((page.status, place(&page.url)), |form| {
                (OFF_SITE, place(&form.action))
            }),
            body: page.body.clone(),
        }
    }

    pub(crate) fn shows(&self, text: &str) -> bool {
        self.body.contains(text)
    }

    /// Whether `text` is there other than as a part of `longer`.
    pub(crate) fn shows_apart_from(&self, text: &str, longer: &str) -> bool {
        self.body.split(longer).any(|part| part.contains(text))
    }

    fn words(&self) -> BTreeSet<String> {
        self.body
            .split(|c: char| !c.is_alphanumeric())
            .filter(|word| !word.is_empty())
            .map(str::to_owned)
            .collect()
    }
}

impl Judge {
    /// The views must have been taken in turn, one kind and then the other, so that a clock or a
    /// counter on the page cannot pass for a difference between the kinds.
    pub(crate) fn learn(
        signed_in: &[View],
        signed_out: &[View],
        expect: Option<&str>,
    ) -> Option<Self> {
        let first = signed_in.first()?;
        let candidates = match expect {
            Some(text) => vec![Self::Text(text.to_owned())],
            None => vec![
                Self::Shape {
                    signed_in: first.shape.clone(),
                    signed_out: signed_out.iter().map(|view| view.shape.clone()).collect(),
                },
                Self::Words {
                    signed_in: only_in(signed_in, signed_out),
                    signed_out: only_in(signed_out, signed_in),
                },
            ],
        };
        let sorts = |judge: &Self, views: &[View], state| {
            views.iter().all(|view| judge.state(view) == state)
        };
        candidates.into_iter().find(|judge| {
            sorts(judge, signed_in, State::SignedIn) && sorts(judge, signed_out, State::SignedOut)
        })
    }

    pub(crate) fn state(&self, view: &View) -> State {
        let (like_signed_in, like_signed_out) = match self {
            Self::Text(text) => (view.shows(text), !view.shows(text) && view.shape.0 < 500),
            Self::Shape {
                signed_in,
                signed_out,
            } => (view.shape == *signed_in, signed_out.contains(&view.shape)),
            Self::Words {
                signed_in,
                signed_out,
            } => {
                let words = view.words();
                let count = |markers: &BTreeSet<String>| markers.intersection(&words).count();
                let most = |markers: &BTreeSet<String>| count(markers) * 2 > markers.len();
                // Where one kind of page only adds words to the other, it is their absence that tells.
                let like = |own: &BTreeSet<String>, other| {
                    if own.is_empty() {
                        count(other) == 0
                    } else {
                        most(own)
                    }
                };
                (
                    like(signed_in, signed_out) && view.shape.0 < 400,
                    like(signed_out, signed_in) && view.shape.0 < 500,
                )
            }
        };
        match (like_signed_in, like_signed_out) {
            (true, false) => State::SignedIn,
            (false, true) => State::SignedOut,
            _ => State::Unclear,
        }
    }

    /// How it tells, for the report.
    pub(crate) fn describe(&self) -> &'static str {
        match self {
            Self::Text(_) => "the text given with --expect",
            Self::Shape { .. } => "the status and the final address",
            Self::Words { .. } => "the wording of the page",
        }
    }
}

fn only_in(these: &[View], those: &[View]) -> BTreeSet<String> {
    let shared = these
        .iter()
        .map(View::words)
        .reduce(|a, b| &a & &b)
        .unwrap_or_default();
    those
        .iter()
        .fold(shared, |words, view| &words - &view.words())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn view(status: u16, place: &str, body: &str) -> View {
        View {
            shape: (status, place.to_owned()),
            body: body.to_owned(),
        }
    }

    fn pages(bodies: [&str; 2]) -> [View; 2] {
        bodies.map(|body| view(200, "/", body))
    }

    #[test]
    fn a_status_that_differs_tells_and_a_third_one_is_unclear() {
        let judge = Judge::learn(&pages(["a", "a"]), &[view(401, "/", "a")], None).unwrap();
        assert_eq!(judge.state(&view(200, "/", "b")), State::SignedIn);
        assert_eq!(judge.state(&view(401, "/", "b")), State::SignedOut);
        assert_eq!(judge.state(&view(500, "/", "a")), State::Unclear);
    }

    #[test]
    fn wording_tells_where_every_answer_is_200() {
        let signed_in = pages([
            "Bank: welcome back, u1 at 10",
            "Bank: welcome back, u1 at 11",
        ]);
        let signed_out = pages(["Bank: please sign in at 10", "Bank: please sign in at 11"]);
        let judge = Judge::learn(&signed_in, &signed_out, None).unwrap();
        assert_eq!(
            judge.state(&view(200, "/", "Bank: welcome back, u2 at 12")),
            State::SignedIn
        );
        assert_eq!(
            judge.state(&view(200, "/", "Bank: please sign in at 12")),
            State::SignedOut
        );
        assert_eq!(
            judge.state(&view(200, "/", "Down for maintenance")),
            State::Unclear
        );
    }

    #[test]
    fn an_error_page_is_no_session_merely_for_lacking_the_sign_in_link() {
        let judge = Judge::learn(&pages(["Bank"; 2]), &pages(["Bank sign in"; 2]), None).unwrap();
        assert_eq!(judge.state(&view(200, "/", "Bank")), State::SignedIn);
        assert_eq!(judge.state(&view(403, "/", "Blocked")), State::Unclear);
    }

    #[test]
    fn a_subject_is_not_seen_inside_another() {
        let shown = |body| view(200, "/", body).shows_apart_from("probe", "x@probe.invalid");
        assert!(shown("Hello probe") && !shown("Hello x@probe.invalid"));
    }

    #[test]
    fn pages_that_differ_only_by_a_counter_teach_nothing() {
        let learnt = Judge::learn(
            &pages(["visit 1", "visit 3"]),
            &pages(["visit 2", "visit 4"]),
            None,
        );
        assert!(learnt.is_none());
    }

    #[test]
    fn expected_text_that_everyone_sees_teaches_nothing() {
        let (signed_in, signed_out) = (pages(["Bank hello"; 2]), pages(["Bank"; 2]));
        assert!(Judge::learn(&signed_in, &signed_out, Some("Bank")).is_none());
        assert!(Judge::learn(&signed_in, &signed_out, Some("hello")).is_some());
    }
}
