//! The actix-web middleware.

use std::future::{Ready, ready};
use std::pin::Pin;
use std::rc::Rc;
use std::time::Duration;

use actix_web::body::{self, BodySize, BoxBody, MessageBody};
use actix_web::dev::{Payload, Service, ServiceRequest, ServiceResponse, Transform, forward_ready};
use actix_web::error::{ErrorInternalServerError, InternalError};
use actix_web::http::StatusCode;
use actix_web::http::header::{CACHE_CONTROL, HeaderName, HeaderValue};
use actix_web::{Error, HttpMessage as _, HttpResponse, web};
use tessera_payword::http::{CHARGED, PAYMENT, Problem};
use tessera_payword::{Refusal, Spend};
use tessera_web::BodyError;

use super::sale::Stop;
use super::{Meter, Paid, kept};

/// The largest request body, and the largest reply that is kept for retries.
const MAX_BODY: usize = 1 << 20;
const BODY_TIMEOUT: Duration = Duration::from_secs(30);

/// Middleware that lets only paid requests through. Made by [`Meter::price`].
#[derive(Clone, Debug)]
pub struct Price {
    meter: Meter,
    price: u64,
}

impl Meter {
    /// Middleware for a scope, a resource or a route: each request costs `price`, in the currency's
    /// smallest unit. It must be at least 1, and at most 1024 units of the circulator's chains.
    ///
    /// An unpaid request gets 402, with the reason and the price as JSON. Handlers can take a [`Paid`].
    pub fn price(&self, price: u64) -> Price {
        Price {
            meter: self.clone(),
            price,
        }
    }
}

impl Price {
    async fn take_payment(&self, request: &mut ServiceRequest) -> Result<Paid, HttpResponse> {
        // The inner price would take the outer one's payment for a retry, and let it through.
        if request.extensions().contains::<Paid>() {
            return Err(ErrorInternalServerError("this route has two prices").into());
        }
        let refuse = |refusal| self.stop(Stop::Refused(refusal, 0));
        let header = request
            .headers()
            .get(PAYMENT)
            .ok_or_else(|| refuse(Refusal::Unpaid))?;
        let spend: Spend = header
            .to_str()
            .unwrap_or_default()
            .parse()
            .map_err(refuse)?;
        let body = read_body(request).await?;

        let (meter, price) = (self.meter.clone(), self.price);
        let method = request.method().clone();
        let target = request
            .uri()
            .path_and_query()
            .map_or("/", |target| target.as_str())
            .to_owned();
        self.blocking(move || {
            meter.accept(&spend, price, (method.as_str(), &target, &body)).inspect_err(|stop| {
                if let Stop::Refused(refusal, _) = stop {
                    tracing::warn!(spend = spend.id(), reason = refusal.reason(), detail = ?refusal.to_string(), "payment refused");
                    let event = tessera_store::Event::new("payment", meter.node.now()).refused("refused");
                    meter.node.store().audit_refusal(event.with("detail", refusal.reason()));
                }
            })
        })
        .await
    }

    /// The charge is on disk before the reply leaves.
    async fn charge(&self, paid: Paid, response: HttpResponse) -> HttpResponse {
        let (response, kept) = buffer(response).await;
        let (meter, served) = (self.meter.clone(), response.status().as_u16() < 400);
        match self
            .blocking(move || meter.finish(&paid, served, kept.as_deref()))
            .await
        {
            Ok(charged) => stamped(response, charged),
            Err(instead) => instead,
        }
    }

    async fn blocking<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> Result<T, Stop> + Send + 'static,
    ) -> Result<T, HttpResponse> {
        tessera_runtime::blocking(work)
            .await
            .unwrap_or(Err(Stop::Unavailable("the server is stopping")))
            .map_err(|stop| self.stop(stop))
    }

    fn stop(&self, stop: Stop) -> HttpResponse {
        let unavailable = |detail| problem(StatusCode::SERVICE_UNAVAILABLE, "unavailable", detail);
        match stop {
            Stop::Refused(refusal, charged) => stamped(
                HttpResponse::PaymentRequired().json(self.meter.quote(self.price, &refusal)),
                Some(charged),
            ),
            Stop::Served(reply, charged) => match kept::restore(&reply) {
                Some(response) => stamped(response, Some(charged)),
                None => unavailable("the reply that was kept cannot be read"),
            },
            Stop::Unavailable(detail) => unavailable(detail),
        }
    }
}

/// The payment covers the body, so it is read here and put back for the handler.
async fn read_body(request: &mut ServiceRequest) -> Result<web::Bytes, HttpResponse> {
    let payload = request.extract::<web::Payload>().await?;
    let body = tessera_web::read_body(payload, MAX_BODY, BODY_TIMEOUT).await;
    let body = web::Bytes::from(body.map_err(|error| {
        let (reason, detail) = match error {
            BodyError::TooLarge(_) => ("too_large", "a paid request's body is at most 1 MiB"),
            BodyError::Broken(_) => ("malformed", "the request was cut short"),
            BodyError::TooSlow => ("too_slow", "the request took too long"),
        };
        problem(
            StatusCode::from_u16(error.status()).unwrap_or(StatusCode::BAD_REQUEST),
            reason,
            detail,
        )
    })?);
    request.set_payload(Payload::from(body.clone()));
    Ok(body)
}

/// Also gives the reply in the form to keep, unless it is large or a stream.
async fn buffer(response: HttpResponse) -> (HttpResponse, Option<String>) {
    match response.body().size() {
        BodySize::None => {}
        BodySize::Sized(size) if size <= MAX_BODY as u64 => {}
        _ => return (response, None),
    }
    let (head, body) = response.into_parts();
    match body::to_bytes_limited(body, MAX_BODY).await {
        Ok(Ok(body)) => {
            let kept = kept::keep(&head, &body);
            (head.set_body(BoxBody::new(body)), Some(kept))
        }
        _ => (HttpResponse::InternalServerError().finish(), None),
    }
}

fn problem(status: StatusCode, reason: &str, detail: &str) -> HttpResponse {
    stamped(
        HttpResponse::build(status).json(Problem {
            reason: reason.to_owned(),
            detail: detail.to_owned(),
        }),
        None,
    )
}

/// A cache would give a paid reply away, or repeat its charge to a later payment.
fn stamped(mut response: HttpResponse, charged: Option<u64>) -> HttpResponse {
    let headers = response.headers_mut();
    headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    if let Some(charged) = charged {
        headers.insert(HeaderName::from_static(CHARGED), charged.into());
    }
    response
}

impl<S, B> Transform<S, ServiceRequest> for Price
where
    S: Service<ServiceRequest, Response = ServiceResponse<B>, Error = Error> + 'static,
    B: MessageBody + 'static,
{
    type Response = ServiceResponse;
    type Error = Error;
    type Transform = Priced<S>;
    type InitError = ();
    type Future = Ready<Result<Priced<S>, ()>>;

    fn new_transform(&self, service: S) -> Self::Future {
        ready(Ok(Priced {
            price: Rc::new(self.clone()),
            service: Rc::new(service),
        }))
    }
}

/// A service behind [`Price`].
#[derive(Debug)]
pub struct Priced<S> {
    price: Rc<Price>,
    service: Rc<S>,
}

impl<S, B> Service<ServiceRequest> for Priced<S>
where
    S: Service<ServiceRequest, Response = ServiceResponse<B>, Error = Error> + 'static,
    B: MessageBody + 'static,
{
    type Response = ServiceResponse;
    type Error = Error;
    type Future = Pin<Box<dyn Future<Output = Result<ServiceResponse, Error>>>>;

    forward_ready!(service);

    fn call(&self, mut request: ServiceRequest) -> Self::Future {
        let (price, service) = (Rc::clone(&self.price), Rc::clone(&self.service));
        Box::pin(async move {
            let paid = match price.take_payment(&mut request).await {
                Ok(paid) => paid,
                Err(response) => return Ok(request.into_response(response)),
            };
            request.extensions_mut().insert(paid.clone());
            match service.call(request).await {
                Ok(response) => {
                    let (request, response) = response.map_into_boxed_body().into_parts();
                    Ok(ServiceResponse::new(
                        request,
                        price.charge(paid, response).await,
                    ))
                }
                Err(error) => {
                    let response = price.charge(paid, error.error_response()).await;
                    Err(InternalError::from_response(error, response).into())
                }
            }
        })
    }
}
