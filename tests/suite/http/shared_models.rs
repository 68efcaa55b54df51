//! Layers that train on their own bodies, and find each other's models in a store.

use std::sync::{
    Arc, Mutex,
    atomic::{AtomicUsize, Ordering::Relaxed},
};

use axum::{extract::Path, middleware::Next, response::IntoResponse};
use http::StatusCode;
use tightwire::{
    Algorithm, Model,
    http::{DecompressionLayer, NoCompression, RequestCompressionLayer},
    store::{SharedModels, Training},
    wire::Description,
};
use tower::{ServiceBuilder, util::BoxCloneSyncService};

use super::*;
use crate::{queue::mock::Full, support::*};

type Client = BoxCloneSyncService<Request<Body>, Response<Body>, Infallible>;

fn handle(store: &Full) -> SharedModels {
    SharedModels::new(store.clone(), Training::new().messages(100))
        .skip_if(|path, _| path == "/skipped")
}

/// A server that can be restarted, and notes what is on the wire.
#[derive(Clone, Default)]
struct Site {
    app: Arc<Mutex<Router>>,
    handled: Arc<AtomicUsize>,
    /// For each request and then its response, whether the body names a model.
    modelled: Arc<Mutex<Vec<bool>>>,
}

impl Site {
    fn restart(&self, models: Option<SharedModels>) {
        let handled = self.handled.clone();
        let echo = move |Path(kind): Path<String>, body: Bytes| async move {
            handled.fetch_add(1, Relaxed);
            match &kind[..] {
                "secret" => (axum::Extension(NoCompression), body).into_response(),
                "unsupported" => StatusCode::UNSUPPORTED_MEDIA_TYPE.into_response(),
                _ => body.into_response(),
            }
        };
        let (mut reading, mut writing) = (
            RequestDecompressionLayer::new().pass_through_unaccepted(true),
            CompressionLayer::new(),
        );
        if let Some(models) = &models {
            (reading, writing) = (reading.shared_models(models), writing.shared_models(models));
        }
        let site = self.clone();
        let watch = move |request: Request<Body>, next: Next| {
            let site = site.clone();
            async move {
                let (head, body) = request.into_parts();
                let request = Request::from_parts(head, site.watch(body).await);
                let (head, body) = next.run(request).await.into_parts();
                Response::from_parts(head, site.watch(body).await)
            }
        };
        let app = Router::new().route("/{kind}", post(echo)).layer(reading).layer(writing);
        *self.app.lock().unwrap() = app.layer(axum::middleware::from_fn(watch));
    }

    async fn watch(&self, body: Body) -> Body {
        let wire = body.collect().await.unwrap().to_bytes();
        let has_model = Description::of(&wire).is_ok_and(|description| description.model.is_some());
        self.modelled.lock().unwrap().push(has_model);
        wire.into()
    }

    fn take_modelled(&self) -> Vec<bool> {
        std::mem::take(&mut self.modelled.lock().unwrap())
    }

    async fn serve(self, request: Request<Body>) -> Result<Response<Body>, Infallible> {
        let app = self.app.lock().unwrap().clone();
        app.oneshot(request).await
    }

    fn client(&self, models: &SharedModels) -> Client {
        let site = self.clone();
        let client = ServiceBuilder::new()
            .map_response(|response: Response<_>| response.map(Body::new))
            .layer(DecompressionLayer::new().shared_models(models))
            .layer(RequestCompressionLayer::new(Algorithm::Predict).shared_models(models))
            .service_fn(move |request: Request<_>| site.clone().serve(request.map(Body::new)));
        Client::new(client)
    }

    /// Calls `echo` with one body after another, until a request and its response both have models.
    async fn until_modelled(&self, echo: impl AsyncFn(Vec<u8>)) {
        without_hanging(async {
            for seed in 0.. {
                echo(events(seed, 2).concat()).await;
                tokio::task::yield_now().await;
                if self.take_modelled().ends_with(&[true, true]) {
                    break;
                }
            }
        })
        .await;
    }
}

fn posting(path: &str, body: &[u8]) -> Request<Body> {
    Request::post(path).body(body.to_vec().into()).unwrap()
}

async fn echo(client: &Client, request: Request<Body>, body: &[u8]) {
    let response = client.clone().oneshot(request).await.unwrap();
    assert!(!response.headers().contains_key("tightwire-prefer"));
    assert_eq!(
        (response.status(), bytes_of(response).await.unwrap()),
        (StatusCode::OK, body.to_vec().into())
    );
}

async fn trained(store: &Full) -> (Site, Client) {
    let site = Site::default();
    site.restart(Some(handle(store)));
    let client = site.client(&handle(store));
    site.until_modelled(async |body| echo(&client, posting("/a", &body), &body).await).await;
    (site, client)
}

#[tokio::test]
async fn a_server_that_lacks_the_model_costs_one_repeat_and_no_request_is_handled_twice() {
    let store = Full::default();
    let (site, client) = trained(&store).await;
    let body = events(1, 2).concat();
    for is_rollback in [false, true] {
        store.0.shelf().down = true;
        site.restart((!is_rollback).then(|| handle(&store)));
        site.handled.store(0, Relaxed);
        for _ in 0..20 {
            echo(&client, posting("/a", &body), &body).await;
        }
        let modelled = site.take_modelled();
        assert_eq!((modelled.len(), site.handled.load(Relaxed)), (2 * 21, 20));
        assert!(modelled[0] && !modelled[1..].contains(&true));

        store.0.shelf().down = false;
        site.restart(Some(handle(&store)));
        site.until_modelled(async |body| echo(&client, posting("/a", &body), &body).await).await;
    }

    // A handler's own 415 is no refusal.
    site.handled.store(0, Relaxed);
    let response = client.oneshot(posting("/unsupported", &body)).await.unwrap();
    assert_eq!((response.status().as_u16(), site.handled.load(Relaxed)), (415, 1));
}

#[tokio::test]
async fn long_and_streamed_bodies_go_as_they_would_without_a_store() {
    let (site, client) = trained(&Full::default()).await;
    let long = text(200_000);
    echo(&client, posting("/a", &long), &long).await;
    echo(&client, Request::post("/a").body(halting(events(1, 9))).unwrap(), &events(1, 9).concat())
        .await;
    assert_eq!(site.take_modelled(), [false, false, false, true]);
}

#[tokio::test]
async fn no_stranger_is_given_a_model() {
    let (site, _) = trained(&Full::default()).await;
    for (accepted, is_asked_to_fetch) in [("gzip, br, zstd, dcz", false), ("tw-predict", true)] {
        let mut request = posting("/a", &text(2000));
        request.headers_mut().insert("accept-encoding", accepted.parse().unwrap());
        let Ok(response) = site.clone().serve(request).await;
        assert_eq!(site.take_modelled(), [false, false]);
        assert_eq!(field(&response, "vary"), "accept-encoding");
        assert_eq!(field(&response, "link") + &field(&response, "use-as-dictionary"), "");
        assert_eq!(response.headers().contains_key("tightwire-prefer"), is_asked_to_fetch);
    }
}

#[tokio::test]
async fn a_gateway_that_forwards_headers_and_decodes_passes_on_what_it_has_no_model_for() {
    let (store, origin, gateway) = (Full::default(), Site::default(), Site::default());
    origin.restart(Some(handle(&store)));
    let served = origin.clone();
    let forward =
        DecompressionLayer::new().layer(service_fn(move |request| served.clone().serve(request)));
    *gateway.app.lock().unwrap() = Router::new().fallback_service(forward);
    let client = gateway.client(&handle(&store));
    origin.until_modelled(async |body| echo(&client, posting("/a", &body), &body).await).await;
}

#[tokio::test]
async fn a_rate_limit_in_front_of_the_server_does_not_turn_the_model_off() {
    let (site, client) = trained(&Full::default()).await;
    let limited = Router::new().route("/limited", post(async || StatusCode::TOO_MANY_REQUESTS));
    let app = site.app.lock().unwrap().clone();
    *site.app.lock().unwrap() = limited.fallback_service(app);
    let body = events(1, 2).concat();
    assert_eq!(client.clone().oneshot(posting("/limited", &body)).await.unwrap().status(), 429);
    echo(&client, posting("/a", &body), &body).await;
    assert_eq!(site.take_modelled(), [true, true]);
}

#[tokio::test]
async fn secrets_and_skipped_paths_are_never_sampled() {
    let (store, site) = (Full::default(), Site::default());
    site.restart(Some(handle(&store)));
    let client = site.client(&handle(&store));
    site.until_modelled(async |body| {
        let hidden = [b"hidden ", &body[..]].concat();
        let mut secret = posting("/secret", &hidden);
        secret.extensions_mut().insert(NoCompression);
        echo(&client, secret, &hidden).await;
        echo(&client, posting("/skipped", &hidden), &hidden).await;
        echo(&client, posting("/a", &body), &body).await;
    })
    .await;
    for file in store.0.shelf().files.values() {
        let sample = String::from_utf8(Model::from_bytes(file).unwrap().sample().to_vec()).unwrap();
        assert!(sample.contains("trade") && !sample.contains("hidden"));
    }
}

#[cfg(feature = "reqwest")]
#[tokio::test]
async fn reqwest_gets_models_both_ways_and_outlives_a_restart() {
    let (store, site) = (Full::default(), Site::default());
    let served = site.clone();
    let url = serve(
        Router::new().fallback_service(service_fn(move |request| served.clone().serve(request))),
    )
    .await;
    let models = handle(&store);
    let client = reqwest_middleware::ClientBuilder::new(
        ::reqwest::Client::builder().no_proxy().build().unwrap(),
    )
    .with(DecompressionLayer::new().shared_models(&models))
    .with(RequestCompressionLayer::new(Algorithm::Predict).shared_models(&models))
    .build();
    let echo = async |body: Vec<u8>| {
        let request = client.post(format!("{url}a")).header("content-length", body.len());
        let response = request.body(body.clone()).send().await.unwrap();
        assert_eq!(response.error_for_status().unwrap().bytes().await.unwrap(), body);
    };
    for _ in 0..2 {
        site.restart(Some(handle(&store)));
        site.until_modelled(echo).await;
    }
    for body in [vec![], b"short".to_vec(), noise(500), text(100_000)] {
        echo(body).await;
    }
}
