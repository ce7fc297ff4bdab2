//! A scripted browser, for tests and self-checks.
//!
//! It keeps cookies, withholds them as `SameSite` demands, and follows what a real browser follows
//! unasked: redirects, refreshes, frames and forms that submit themselves. It runs no script.

mod html;
mod jar;
mod loopback;

use std::fmt;
use std::sync::Arc;

use url::{Position, Url};

pub use self::html::Form;
use self::jar::Jar;
use crate::{Reply, Request};

const MAX_STEPS: usize = 40;

type Transport = dyn Fn(&Url, Request) -> Result<Page, Error> + Send + Sync;

/// One browser profile. A clone starts with a copy of the cookies.
#[derive(Clone)]
pub struct Agent {
    transport: Arc<Transport>,
    jar: Jar,
    stop_at_forms: bool,
    trail: Vec<Page>,
}

/// A response, and the address it came from.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Page {
    /// The address requested.
    pub url: Url,
    /// The status code.
    pub status: u16,
    /// Every header.
    pub headers: Vec<(String, String)>,
    /// The body.
    pub body: String,
}

/// Why the agent reached no page.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An address could not be parsed.
    #[error("bad address: {0}")]
    Address(#[from] url::ParseError),
    /// The agent was sent somewhere it does not go.
    #[error("{0} is not among the sites this agent may visit")]
    OutOfBounds(String),
    /// The exchange failed.
    #[error("{url}: {cause}")]
    Transport {
        /// The address requested.
        url: String,
        /// What went wrong.
        cause: String,
    },
    /// There was nothing to submit.
    #[error("{0} has no form")]
    NoForm(String),
    /// The redirects did not end.
    #[error("still redirected after {MAX_STEPS} steps, at {0}")]
    Loop(String),
}

/// One request of a navigation.
struct Hop {
    url: Url,
    form: Option<Vec<(String, String)>>,
    /// The page that caused it; none when the user typed the address.
    initiator: Option<Url>,
    /// That page's referrer policy keeps its origin from a form's target.
    hides_origin: bool,
    /// The page around it, if it is in a frame.
    parent: Option<Url>,
}

impl Agent {
    /// An agent that speaks plain HTTP to loopback addresses, and to nothing else.
    pub fn new() -> Self {
        Self::over(loopback::exchange)
    }

    /// An agent whose requests `serve` answers, with no network.
    pub fn in_process(serve: impl Fn(&Url, Request) -> Reply + Send + Sync + 'static) -> Self {
        Self::over(move |url, request| {
            let reply = serve(url, request);
            let headers = reply.headers().map(|(n, v)| (n.into(), v.into())).collect();
            Ok(Page::new(
                url.clone(),
                reply.status(),
                headers,
                reply.body().to_owned(),
            ))
        })
    }

    /// An agent whose requests go through `transport`, which must follow no redirect.
    pub fn over(
        transport: impl Fn(&Url, Request) -> Result<Page, Error> + Send + Sync + 'static,
    ) -> Self {
        Self {
            transport: Arc::new(transport),
            jar: Jar::default(),
            stop_at_forms: false,
            trail: Vec::new(),
        }
    }

    /// Whether to stop at a form that would submit itself, as with JavaScript turned off.
    pub fn stop_at_forms(&mut self, stop: bool) -> &mut Self {
        self.stop_at_forms = stop;
        self
    }

    /// Goes to an address, as if it were typed.
    pub fn get(&mut self, url: &str) -> Result<Page, Error> {
        self.navigate(Hop::to(Url::parse(url)?))
    }

    /// Posts a form as if from a page of the same origin.
    pub fn post(&mut self, url: &str, fields: &[(&str, &str)]) -> Result<Page, Error> {
        self.post_from(url, url, fields)
    }

    /// Posts a form as if from the page at `from`.
    pub fn post_from(
        &mut self,
        from: &str,
        url: &str,
        fields: &[(&str, &str)],
    ) -> Result<Page, Error> {
        self.navigate(Hop {
            form: Some(fields.iter().map(|&(n, v)| (n.into(), v.into())).collect()),
            initiator: Some(Url::parse(from)?),
            ..Hop::to(Url::parse(url)?)
        })
    }

    /// Submits the page's first form, with `typed` in place of its fields of those names.
    pub fn submit(&mut self, page: &Page, typed: &[(&str, &str)]) -> Result<Page, Error> {
        let form = page
            .form()
            .ok_or_else(|| Error::NoForm(page.url.to_string()))?;
        let kept = form
            .fields
            .iter()
            .map(|(name, value)| (name.as_str(), value.as_str()))
            .filter(|(name, _)| typed.iter().all(|(n, _)| n != name));
        let fields = kept.chain(typed.iter().copied());
        let fields = fields.map(|(n, v)| (n.into(), v.into())).collect();
        self.navigate(Hop::from_page(page, form.action, Some(fields)))
    }

    /// Fetches an address as a script of the same origin would, and follows nothing.
    pub fn fetch(&mut self, url: &str) -> Result<Page, Error> {
        let url = Url::parse(url)?;
        let request = Request::new("GET", target(&url))
            .with_header("accept", "*/*")
            .with_header("sec-fetch-mode", "cors");
        self.exchange(&url, request, false)
    }

    /// Every response of the last navigation, in order, apart from those in frames.
    pub fn trail(&self) -> &[Page] {
        &self.trail
    }

    fn navigate(&mut self, step: Hop) -> Result<Page, Error> {
        self.trail.clear();
        self.follow(step)
    }

    fn follow(&mut self, mut step: Hop) -> Result<Page, Error> {
        for _ in 0..MAX_STEPS {
            let page = self.exchange(&step.url, step.request(), step.is_cross_site())?;
            if step.parent.is_none() {
                self.trail.push(page.clone());
                self.load_frames(&page);
            } else if page.status == 200 && page.header("x-frame-options").is_some() {
                return Ok(page);
            }
            match self.next(step, &page)? {
                Some(next) => step = next,
                None => return Ok(page),
            }
        }
        Err(Error::Loop(step.url.into()))
    }

    /// A frame that fails does not stop its page.
    fn load_frames(&mut self, page: &Page) {
        for url in html::frames(&page.body).filter_map(|it| page.url.join(&it).ok()) {
            _ = self.follow(Hop {
                parent: Some(page.url.clone()),
                ..Hop::from_page(page, url, None)
            });
        }
    }

    fn exchange(&mut self, url: &Url, request: Request, cross_site: bool) -> Result<Page, Error> {
        let admits_lax = request.method() == "GET" && !request.is_prefetch_or_embedded();
        let request = match self.jar.header(url, admits_lax, cross_site) {
            Some(cookies) => request.with_header("cookie", cookies),
            None => request,
        };
        let page = (self.transport)(url, request)?;
        for (name, value) in &page.headers {
            if name.eq_ignore_ascii_case("set-cookie") {
                self.jar.store(url, value);
            }
        }
        Ok(page)
    }

    fn next(&self, step: Hop, page: &Page) -> Result<Option<Hop>, Error> {
        if let (301..=308, Some(location)) = (page.status, page.header("location")) {
            return Ok(Some(Hop {
                url: page.url.join(location)?,
                form: step.form.filter(|_| page.status >= 307),
                ..step
            }));
        }
        let (url, form) = match (html::refresh(&page.body), page.form()) {
            (Some(address), _) => (page.url.join(&address)?, None),
            (None, Some(form)) if !self.stop_at_forms && html::submits_itself(&page.body) => {
                (form.action, Some(form.fields))
            }
            _ => return Ok(None),
        };
        Ok(Some(Hop {
            parent: step.parent,
            ..Hop::from_page(page, url, form)
        }))
    }
}

impl Hop {
    fn to(url: Url) -> Self {
        Self {
            url,
            form: None,
            initiator: None,
            hides_origin: false,
            parent: None,
        }
    }

    fn from_page(page: &Page, url: Url, form: Option<Vec<(String, String)>>) -> Self {
        Self {
            form,
            initiator: Some(page.url.clone()),
            hides_origin: page.header("referrer-policy") == Some("no-referrer"),
            ..Self::to(url)
        }
    }

    fn is_cross_site(&self) -> bool {
        let parent = self.parent.as_ref();
        self.site_relation() == "cross-site"
            || parent.is_some_and(|it| it.host() != self.url.host())
    }

    fn request(&self) -> Request {
        let method = if self.form.is_some() { "POST" } else { "GET" };
        let destination = self.parent.as_ref().map_or("document", |_| "iframe");
        let request = Request::new(method, target(&self.url))
            .with_header("accept", "text/html,*/*;q=0.8")
            .with_header("sec-fetch-mode", "navigate")
            .with_header("sec-fetch-dest", destination)
            .with_header("sec-fetch-site", self.site_relation());
        let (Some(fields), Some(initiator)) = (&self.form, &self.initiator) else {
            return request;
        };
        let body = form_urlencoded::Serializer::new(String::new())
            .extend_pairs(fields)
            .finish();
        let origin = match self.hides_origin {
            true => "null".to_owned(),
            false => initiator.origin().ascii_serialization(),
        };
        request
            .with_header("origin", origin)
            .with_header("content-type", "application/x-www-form-urlencoded")
            .with_body(body)
    }

    /// The value of `Sec-Fetch-Site`. Each host counts as a site of its own.
    fn site_relation(&self) -> &'static str {
        match &self.initiator {
            None => "none",
            Some(from) if from.origin() == self.url.origin() => "same-origin",
            Some(from) if from.host() == self.url.host() => "same-site",
            Some(_) => "cross-site",
        }
    }
}

fn target(url: &Url) -> &str {
    &url[Position::BeforePath..Position::AfterQuery]
}

impl Page {
    /// What a transport returns.
    pub fn new(url: Url, status: u16, headers: Vec<(String, String)>, body: String) -> Self {
        Self {
            url,
            status,
            headers,
            body,
        }
    }

    /// The first header of that name, in any case.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers
            .iter()
            .find_map(|(n, value)| n.eq_ignore_ascii_case(name).then_some(value.as_str()))
    }

    /// The page's first form.
    pub fn form(&self) -> Option<Form> {
        html::form(&self.body, &self.url)
    }

    /// Where the first link with exactly this text leads.
    pub fn link(&self, text: &str) -> Option<Url> {
        self.url.join(&html::link(&self.body, text)?).ok()
    }
}

impl Default for Agent {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Agent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Agent").finish_non_exhaustive()
    }
}
