//! The bodies and header fields of gRPC calls.

use ::http::{HeaderValue, Request, Response};
use tightwire::{
    Error,
    grpc::{ClientLayer, RecordLayer, ServerLayer},
    wire::Packer,
};
use tonic::{Code, Status, body::Body};
use tower::{Layer, ServiceExt, service_fn};

use super::*;
use crate::grpc_bodies::*;

const FIELDS: [&str; 7] = [
    "grpc-accept-encoding",
    "grpc-encoding",
    "grpc-timeout",
    "grpc-status",
    "grpc-message",
    "content-type",
    "tightwire-prefer",
];

/// A layer for each of [`CONFIGS`], and the coding that it likes best.
static SERVERS: LazyLock<Vec<(ServerLayer, String)>> = LazyLock::new(|| {
    let with_coding = |layer: ServerLayer| {
        let request = call().header("grpc-accept-encoding", "tw-").body(Body::empty()).unwrap();
        let Ok(response) = finish(layer.layer(service_fn(reflect)).oneshot(request));
        let offers = response.headers()["grpc-accept-encoding"].to_str().unwrap();
        (layer, offers.split(',').next().unwrap().to_owned())
    };
    CONFIGS.iter().map(ServerLayer::new).map(with_coding).collect()
});

/// The first two bytes choose a coding and the length of a chunk, and the rest is a request's body.
pub fn check_body(input: &[u8]) {
    let [pick, piece_len, body @ ..] = input else { return };
    let (layer, coding) = &SERVERS[usize::from(*pick) % SERVERS.len()];
    let piece_len = usize::from(*piece_len) + 1;

    let flood = repeated(body);
    let opened = finish(open_request(layer, coding, in_pieces(&flood, piece_len)));
    let _ = LIMITS.hold(flood.len(), |plain_len| {
        finish(drain(opened, |chunk| *plain_len += chunk.len())).map_err(|status| {
            assert!(matches!(status.code(), Code::Internal | Code::ResourceExhausted));
            Error::Truncated
        })
    });

    // A recorder changes nothing, whatever it is told that the bytes are.
    let label = ["gzip", "deflate", "zstd", "identity"][usize::from(*pick) % 4];
    let request = call().header("grpc-encoding", label).body(in_pieces(body, piece_len)).unwrap();
    let (recorder, mut passed) = (RecordLayer::new(), Vec::new());
    let Ok(response) = finish(recorder.layer(service_fn(reflect)).oneshot(request));
    finish(drain(response.into_body(), |chunk| passed.extend(chunk))).unwrap();
    assert!(passed == body && recorder.samples().iter().all(|sample| !sample.is_empty()));
}

pub fn body_seeds() -> Vec<Vec<u8>> {
    let write = |(pick, config): (usize, &Config)| {
        let (mut packer, mut input) = (Packer::new(config), vec![pick as u8, 40]);
        for message in sample() {
            let mut envelope = Vec::new();
            packer.pack(&message, &mut envelope).unwrap();
            input.extend([framed(1, &envelope), framed(0, &message[..9])].concat());
        }
        input
    };
    let tonics = STANDARD.map(|coding| framed(1, &to_raw(coding, &text(300))));
    let recorded =
        [(0, 0), (1, 1), (2, 3)].map(|(pick, coding)| [&[pick, 9], &tonics[coding][..]].concat());
    CONFIGS.iter().enumerate().map(write).chain(recorded).collect()
}

/// Each line is a byte that picks a field, and its value. Whatever fields a call has, and whatever
/// an earlier answer said, its messages come back as they were sent.
pub fn check_headers(input: &[u8]) {
    static CLIENTS: LazyLock<[ClientLayer; 2]> = LazyLock::new(|| {
        let layer =
            ClientLayer::new(Config::default().model(model()).unwrap()).compress_first_call();
        [layer.clone(), layer.stateful_streams()]
    });
    let fields = super::http::fields(input, &FIELDS);
    let sent: Vec<_> = sample().iter().flat_map(|message| framed(0, message)).collect();

    let calls = std::sync::Arc::new(std::sync::atomic::AtomicUsize::new(0));
    let (first_answer, server) =
        (fields.clone(), SERVERS[0].0.layer(service_fn(refuse_or_reflect)));
    let client = CLIENTS[input.len() % 2].layer(service_fn(move |request: Request<Body>| {
        let is_first = calls.fetch_add(1, std::sync::atomic::Ordering::Relaxed) == 0;
        let (first_answer, response) = (first_answer.clone(), server.clone().oneshot(request));
        async move {
            let Ok(mut response) = response.await;
            if is_first {
                response = Response::new(Body::empty());
                *response.headers_mut() = first_answer;
            }
            Ok::<_, Status>(response)
        }
    }));
    for is_first in [true, false] {
        let mut request = call().body(in_pieces(&sent, 100)).unwrap();
        request.headers_mut().extend(fields.clone());
        let (response, mut received) =
            (finish(client.clone().oneshot(request)).unwrap(), Vec::new());
        let is_refused = response.headers().get("grpc-status") == Some(&HeaderValue::from(12));
        let is_mislabelled = fields.contains_key("grpc-encoding");
        let ending = finish(drain(response.into_body(), |chunk| received.extend(chunk)));
        // The first answer has no body, so if it is labelled as a stream, that lacks its end.
        assert!(ending.is_ok() || is_first && is_mislabelled);
        assert!(
            received == sent || received.is_empty() && (is_first || is_refused && is_mislabelled)
        );
    }
}

/// As tonic does.
async fn refuse_or_reflect(
    request: Request<Body>,
) -> Result<Response<Body>, std::convert::Infallible> {
    match request.headers().get("grpc-encoding") {
        Some(coding) if coding != "identity" => Ok(Status::unimplemented("").into_http()),
        _ => reflect(request).await,
    }
}

pub fn header_seeds() -> Vec<Vec<u8>> {
    let id = &model().id().to_string()[..12];
    [
        format!("@gzip, tw-predict-{id} ,,tw-quick\nB100m\nEapplication/grpc+proto"),
        "@identity,tw-predict\nC12\nB99999999H".to_owned(),
        "C13\nDError parsing 'grpc-encoding' metadata\nB1n".to_owned(),
        format!("@tw-stream14-predict,tw-predict-{id}\nFtw-quick-{id}\nAtw-stream20-quick"),
        "Atw-stream20-quick\n".to_owned(),
        "Atw-predict\n@deflate\n@tw-zstd".to_owned(),
    ]
    .map(String::into_bytes)
    .into()
}
