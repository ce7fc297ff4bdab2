//! One request's way to an application and back, apart from who the user is.

mod body;
pub(crate) mod caching;
pub(crate) mod cookies;
pub(crate) mod headers;
mod idle;
mod place;
pub(crate) mod tunnel;
mod upstream;

use std::net::IpAddr;

use hyper::body::{Body as _, Incoming};
use hyper::header::{self, HeaderName, HeaderValue};
use hyper::upgrade::OnUpgrade;
use hyper::{HeaderMap, Request, Response, StatusCode, Uri, Version};

pub(crate) use self::body::{Body, Ending};
use self::cookies::SetCookie;
pub(crate) use self::idle::Socket;
pub(crate) use self::place::{Place, is_plain_path};
pub(crate) use self::upstream::{Security, Upstream, copy};
use crate::config::{Application, Config};
use crate::problem::Problem;
use crate::session::CLEAR_SITE_DATA;

/// The most that is buffered for one direction of one connection, and so the longest head.
pub(crate) const BUFFER: usize = 128 << 10;

const SERVICE_WORKER_ALLOWED: HeaderName = HeaderName::from_static("service-worker-allowed");

/// The stretch between the gateway and an application, for one request.
#[derive(Clone, Copy)]
pub(crate) struct Leg<'a> {
    pub(crate) application: &'a Application,
    pub(crate) upstream: &'a Upstream,
    pub(crate) client: IpAddr,
}

impl Leg<'_> {
    /// The request as the application will see it, and the client's end of a WebSocket if it
    /// asks for one.
    pub(crate) fn inward(
        &self,
        mut request: Request<Incoming>,
        config: &Config,
    ) -> Result<(Request<Body>, Option<OnUpgrade>), Problem> {
        let socket = tunnel::is_wanted(&request).then(|| hyper::upgrade::on(&mut request));
        let mut request = request.map(|body| Body::relaying(body, self.upstream.silence, None));
        if self.application.place.prefix != self.upstream.place.prefix
            || request.uri().scheme().is_some()
        {
            *request.uri_mut() = self.inside(target(request.uri()))?;
        }
        *request.version_mut() = Version::HTTP_11;
        let unknown_length = request.body().size_hint().exact().is_none();

        let headers = request.headers_mut();
        headers::strip_hop_by_hop(headers);
        headers::strip_reserved(config, headers);
        headers.remove(header::EXPECT);
        if headers
            .get_all(header::AUTHORIZATION)
            .iter()
            .any(binds_the_connection)
        {
            headers.remove(header::AUTHORIZATION);
        }
        let line = cookies::as_named(headers, &self.application.place);
        cookies::replace(headers, line)?;
        if unknown_length {
            headers.insert(
                header::TRANSFER_ENCODING,
                HeaderValue::from_static("chunked"),
            );
        }
        if socket.is_some() {
            tunnel::announce(headers);
        }
        self.translate_source(headers)?;
        self.introduce(headers)?;
        Ok((request, socket))
    }

    /// A public path and query, as the application knows them.
    pub(crate) fn inside(&self, target: &str) -> Result<Uri, Problem> {
        let inside = self.application.place.carry(target, &self.upstream.place);
        Uri::try_from(inside.unwrap_or_default()).map_err(Problem::bad_request)
    }

    /// Says whom the request is for and from. Host and scheme are the configured ones.
    pub(crate) fn introduce(&self, headers: &mut HeaderMap) -> Result<(), Problem> {
        let public = &self.application.place;
        let scheme = if public.is_https() { "https" } else { "http" };
        headers.reserve(5);
        headers.insert(header::HOST, self.upstream.host.clone());
        headers.insert(
            headers::FORWARDED_FOR,
            headers::value(self.client.to_string())?,
        );
        headers.insert(headers::FORWARDED_HOST, public.host.clone());
        headers.insert(headers::FORWARDED_PROTO, HeaderValue::from_static(scheme));
        Ok(())
    }

    /// The origin that the application takes for its own.
    pub(crate) fn own_origin(&self) -> &str {
        match self.upstream.host == self.application.place.host {
            true => &self.application.place.origin,
            false => &self.upstream.place.origin,
        }
    }

    /// An application compares these with its own address to stop forged requests. Those from
    /// other sites stay as they are, and so still fail.
    fn translate_source(&self, headers: &mut HeaderMap) -> Result<(), Problem> {
        let public = &self.application.place;
        if headers::text(headers, &header::ORIGIN) == Some(&public.origin) {
            headers.insert(
                header::ORIGIN,
                headers::value(self.own_origin().to_owned())?,
            );
        }
        for name in [header::REFERER, HeaderName::from_static("destination")] {
            let target =
                headers::text(headers, &name).and_then(|url| url.strip_prefix(&public.origin));
            if let Some(target) =
                target.and_then(|target| public.carry(target, &self.upstream.place))
            {
                headers.insert(name, headers::value([self.own_origin(), &target].concat())?);
            }
        }
        Ok(())
    }

    pub(crate) async fn send(&self, request: Request<Body>) -> Result<Response<Body>, Problem> {
        let response = self.upstream.send(request).await?;
        headers::check_framing(response.headers())
            .map_err(|why| Problem::unreachable(format!("the reply was refused: {why}")))?;
        Ok(response)
    }

    /// The response as the browser will see it. `ending` cuts it off if it outlasts the session.
    pub(crate) fn outward(
        &self,
        mut response: Response<Body>,
        socket: Option<OnUpgrade>,
        ending: impl FnOnce() -> Ending,
    ) -> Result<Response<Body>, Problem> {
        let switches = response.status() == StatusCode::SWITCHING_PROTOCOLS;
        let socket = socket.filter(|_| switches && tunnel::is_websocket(response.headers()));
        *response.version_mut() = Version::HTTP_11;
        let headers = response.headers_mut();
        headers::strip_hop_by_hop(headers);
        self.translate_addresses(headers)?;
        self.confine_cookies(headers)?;
        if self.application.place.prefix != "/" {
            // It would let a script of this application intercept the others' requests.
            headers.remove(SERVICE_WORKER_ALLOWED);
            // It would erase the others' cookies, and the gateway's without ending the session.
            headers.remove(CLEAR_SITE_DATA);
        }
        match socket {
            Some(client) => {
                tunnel::announce(headers);
                tokio::spawn(tunnel::run(
                    client,
                    hyper::upgrade::on(&mut response),
                    ending(),
                ));
            }
            None if switches => {
                return Err(Problem::unreachable(
                    "it switched to a protocol that was not asked for",
                ));
            }
            None => response.body_mut().cut_at(ending),
        }
        Ok(response)
    }

    fn translate_addresses(&self, headers: &mut HeaderMap) -> Result<(), Problem> {
        for name in [header::LOCATION, header::CONTENT_LOCATION, header::REFRESH] {
            let Some(Ok(text)) = headers
                .get(&name)
                .map(|it| std::str::from_utf8(it.as_bytes()))
            else {
                continue;
            };
            // Refresh is `5; url=ADDRESS`.
            let start = if name == header::REFRESH {
                text.find('=').map_or(0, |at| at + 1)
            } else {
                0
            };
            let (before, address) = text.split_at(start);
            if let Some(public) = self.outside(address) {
                headers.insert(name, headers::value([before, &public].concat())?);
            }
        }
        Ok(())
    }

    /// The public form of an address that the application wrote, if it needs another.
    fn outside(&self, address: &str) -> Option<String> {
        let (public, inside) = (&self.application.place, &self.upstream.place);
        let target = self.own_target(address)?;
        let carried = inside.carry(&target, public);
        Some([public.origin.as_str(), carried.as_ref().unwrap_or(&target)].concat())
    }

    /// The path and query, as the application knows them, of an absolute address on its own host.
    pub(crate) fn own_target(&self, address: &str) -> Option<String> {
        let (public, inside) = (&self.application.place, &self.upstream.place);
        if address.starts_with('/') && !address.starts_with("//") {
            return Some(address.to_owned());
        }
        match public.target_of(address) {
            // The application may have been told its whole public address, or only the host.
            Some(target) => public
                .carry(target, inside)
                .or_else(|| Some(target.to_owned())),
            None => inside.target_of(address).map(str::to_owned),
        }
    }

    fn confine_cookies(&self, headers: &mut HeaderMap) -> Result<(), Problem> {
        let lines = cookies::take_set(headers);
        let application = self.application;
        for cookie in lines
            .iter()
            .filter_map(|line| SetCookie::parse(line.as_bytes()))
        {
            if !application.keeps_cookies
                || application
                    .browser_cookies
                    .iter()
                    .any(|name| name.as_bytes() == cookie.name)
            {
                let line = cookie.confined(&self.upstream.place, &application.place);
                headers.append(header::SET_COOKIE, headers::value(line)?);
            }
        }
        Ok(())
    }
}

/// The raw path and query.
pub(crate) fn target(uri: &Uri) -> &str {
    uri.path_and_query().map_or("/", |target| target.as_str())
}

/// These schemes sign a connection in, not a request, and connections are shared between users.
fn binds_the_connection(authorization: &HeaderValue) -> bool {
    let scheme = authorization
        .as_bytes()
        .split(u8::is_ascii_whitespace)
        .next()
        .unwrap_or_default();
    scheme.eq_ignore_ascii_case(b"NTLM") || scheme.eq_ignore_ascii_case(b"Negotiate")
}
