//! Responses: compressed by a server, and decompressed by a client.

use std::io;

use futures_util::{FutureExt, stream};
use http_body::Body as _;
use tightwire::{
    Algorithm, Config, Error, Model,
    http::{DecompressionLayer, NoCompression},
    wire::Description,
};

use super::*;
use crate::support::*;

async fn coding_for(layer: &CompressionLayer, lines: &[&str], body: impl Into<Body>) -> String {
    let fields: Vec<_> = lines.iter().map(|&line| ("accept-encoding", line)).collect();
    field(&through(layer, request(&fields, ()), response(&[], body)).await, "content-encoding")
}

async fn via_client(
    client: &DecompressionLayer,
    method: Method,
    response: Response<Body>,
) -> Response<Body> {
    let request = Request::builder().method(method).body(Body::empty()).unwrap();
    client.layer(answering(response)).oneshot(request).await.unwrap().map(Body::new)
}

/// `body` through a server and a client that agree on `algorithm`.
async fn there_and_back(algorithm: Algorithm, body: Body) -> Response<Body> {
    let server = CompressionLayer::new().codings([algorithm]).layer(answering(response(&[], body)));
    let server = server.map_response(|response: Response<_>| {
        assert!(field(&response, "content-encoding").ends_with(algorithm.name()), "{algorithm}");
        response
    });
    DecompressionLayer::new()
        .codings([algorithm])
        .layer(server)
        .oneshot(request(&[], ()))
        .await
        .unwrap()
        .map(Body::new)
}

#[tokio::test]
async fn accept_encoding_is_read_by_rfc_9110() {
    let cases: &[(&[&str], &str)] = &[
        (&[], ""),
        (&[""], ""),
        (&["GZIP"], "gzip"),
        (&["x-gzip"], "gzip"),
        (&["gzip;Q=0"], ""),
        (&["gzip;q=0.4, br ; q=0.5"], "br"),
        (&["gzip;q=1.000, zstd;q=0.999"], "gzip"),
        (&["deflate, gzip, br"], "br"),
        (&["*"], "zstd"),
        (&["*, zstd;q=0"], "br"),
        (&["*;q=0,gzip"], "gzip"),
        (&["*;q=0"], ""),
        (&["identity;q=0"], ""),
        (&["identity, gzip;q=0.5"], ""),
        (&["zstd;q=2, br;q=abc, gzip;q=0.5555, deflate;q=0.001"], "deflate"),
        (&["gzip;q=1.001, br;q=, zstd;q=-1, deflate;level=9"], ""),
        (&["gzip;q=0.1", ",, br"], "br"),
        (&["compress, dcz, tw-nothing"], ""),
        (&["zstd, tw-predict"], "tw-predict"),
        (&["tw-skrot-lzma, tw-bwt, tw-sr, tw-splay, tw-rzip"], ""),
        (&["tw-skrot-lzma, gzip;q=0.001"], "gzip"),
    ];
    for &(lines, expected) in cases {
        assert_eq!(
            coding_for(&CompressionLayer::new(), lines, text(500)).await,
            expected,
            "{lines:?}"
        );
    }
}

#[tokio::test]
async fn the_servers_settings_count() {
    let layer = CompressionLayer::new()
        .codings([Algorithm::Predict, Algorithm::Gzip, Algorithm::Brotli])
        .min_size(300);
    assert_eq!(coding_for(&layer, &["zstd, br, gzip"], text(300)).await, "gzip");
    assert_eq!(coding_for(&layer, &["*"], text(300)).await, "gzip");
    assert_eq!(coding_for(&layer, &["zstd"], text(300)).await, "");
    assert_eq!(coding_for(&layer, &["gzip"], text(299)).await, "");
    assert_eq!(coding_for(&layer, &["gzip, identity;q=0"], text(99)).await, "gzip");
    assert_eq!(
        coding_for(&layer.compress_when(|response| response.status != 200), &["gzip"], text(300))
            .await,
        ""
    );

    let size_at = async |level| {
        let layer =
            CompressionLayer::new().codings([Config::new(Algorithm::Gzip).level(level).unwrap()]);
        bytes_of(through(&layer, request(GZIP, ()), response(&[], text(5000))).await)
            .await
            .unwrap()
            .len()
    };
    assert!(size_at(0).await == 5000 && size_at(9).await < 1000);
}

#[tokio::test]
async fn small_and_streaming_bodies_get_predict_and_large_ones_zstd() {
    let (layer, offer) = (CompressionLayer::new(), ["gzip, zstd, tw-predict"]);
    assert_eq!(coding_for(&layer, &offer, text(16 << 10)).await, "tw-predict");
    assert_eq!(coding_for(&layer, &offer, dribble(text(99))).await, "tw-predict");
    assert_eq!(coding_for(&layer, &offer, text(17 << 10)).await, "zstd");
}

#[tokio::test]
async fn an_event_stream_gets_br_only_for_want_of_another_coding() {
    for (offer, expected) in [("gzip, deflate, br", "gzip"), ("br", "br")] {
        let events = response(&[("content-type", "Text/Event-Stream; a=b")], dribble(text(99)));
        let asked = request(&[("accept-encoding", offer)], ());
        let reply = through(&CompressionLayer::new(), asked, events).await;
        assert_eq!(field(&reply, "content-encoding"), expected);
    }
}

#[tokio::test]
async fn vary_gains_accept_encoding_once_and_keeps_the_rest() {
    let cases: &[(Fields<'_>, &str)] = &[
        (&[], "accept-encoding"),
        (&[("vary", "")], "accept-encoding"),
        (&[("vary", "Origin"), ("vary", "Cookie")], "Origin, Cookie, accept-encoding"),
        (&[("vary", "Accept-Encoding")], "Accept-Encoding"),
        (&[("vary", "*")], "*"),
    ];
    for &(had, expected) in cases {
        for asked in [GZIP, &[]] {
            assert_eq!(
                field(
                    &through(
                        &CompressionLayer::new(),
                        request(asked, ()),
                        response(had, text(500))
                    )
                    .await,
                    "vary"
                ),
                expected
            );
        }
    }
}

#[tokio::test]
async fn a_slow_codec_is_sent_only_by_a_server_that_chose_it_or_its_model() {
    let [lzma, _] = skrot_models();
    let layers = [
        CompressionLayer::new().codings([Algorithm::SkrotLzma]),
        CompressionLayer::new().model(lzma),
    ];
    for layer in layers {
        assert_eq!(coding_for(&layer, &["tw-skrot-lzma"], text(500)).await, "tw-skrot-lzma");
    }
    let trained = CompressionLayer::new().model(model());
    assert_eq!(coding_for(&trained, &["tw-skrot-lzma"], text(500)).await, "");
}

#[tokio::test]
async fn some_responses_are_left_exactly_alone() {
    let by_field = [
        ("content-range", "bytes 0-499/900"),
        ("cache-control", "public, No-Transform"),
        ("content-encoding", "br"),
        ("content-encoding", "identity"),
        ("trailer", "Content-Digest"),
        ("content-digest", "sha-256=:abc=:"),
        ("content-type", "Image/PNG"),
        ("content-type", "video/mp4"),
        ("content-type", "application/zip"),
        ("content-type", "application/grpc+proto"),
    ];
    let mut cases: Vec<_> =
        by_field.iter().map(|&field| (Method::GET, response(&[field], text(500)))).collect();
    for status in [100, 101, 204, 206, 304] {
        cases.push((
            Method::GET,
            Response::builder().status(status).body(text(500).into()).unwrap(),
        ));
    }
    cases.push((Method::CONNECT, response(&[], text(500))));
    cases.push((
        Method::GET,
        Response::builder().extension(NoCompression).body(text(500).into()).unwrap(),
    ));

    for (method, original) in cases {
        let (mut asked, coding) = (request(GZIP, ()), field(&original, "content-encoding"));
        *asked.method_mut() = method;
        let mut passed = through(&CompressionLayer::new(), asked, original).await;
        assert_eq!(
            (field(&passed, "content-encoding"), passed.size_hint().exact()),
            (coding, Some(500)),
            "{passed:?}"
        );
        assert!(!passed.is_end_stream());
        assert_eq!(passed.frame().await.unwrap().unwrap().into_data().unwrap(), text(500));
        assert!(passed.is_end_stream());
    }
    let svg = through(
        &CompressionLayer::new(),
        request(GZIP, ()),
        response(&[("content-type", "image/svg+xml")], text(500)),
    )
    .await;
    assert_eq!(field(&svg, "content-encoding"), "gzip");
}

#[tokio::test]
async fn head_gets_the_headers_of_get_and_no_body() {
    let mut head = request(GZIP, ());
    *head.method_mut() = Method::HEAD;
    let reply =
        through(&CompressionLayer::new(), head, response(&[("content-length", "500")], ())).await;
    assert_eq!(
        (field(&reply, "content-encoding"), reply.size_hint().exact()),
        ("gzip".into(), None)
    );
    assert_eq!(bytes_of(reply).await.unwrap(), "");
}

#[tokio::test]
async fn bodies_and_trailers_survive_in_every_coding() {
    let trailers = header_map(&[("grpc-status", "0")]);
    for &algorithm in Algorithm::ALL {
        for pieces in [vec![], vec![vec![]], vec![text(70_000), vec![], noise(10)]] {
            let data = pieces.clone().into_iter().map(|piece| Frame::data(piece.into()));
            let body = frames(data.chain([Frame::trailers(trailers.clone())]));
            let collected =
                there_and_back(algorithm, body).await.into_body().collect().await.unwrap();
            assert_eq!(collected.trailers(), Some(&trailers));
            assert!(collected.to_bytes() == pieces.concat());
        }
        for len in [5000, 300_000] {
            assert!(
                bytes_of(there_and_back(algorithm, text(len).into()).await).await.unwrap()
                    == text(len)
            );
        }
    }
}

#[tokio::test]
async fn a_bodys_own_error_arrives_as_itself_and_is_never_followed_by_an_end() {
    let failing = stream::iter([
        Ok(Frame::data(Bytes::from("start"))),
        Err(io::Error::from(io::ErrorKind::StorageFull)),
    ]);
    let mut origin = Some(Response::new(StreamBody::new(failing)));
    let origin =
        service_fn(move |_| std::future::ready(Ok::<_, Infallible>(origin.take().unwrap())));
    let client = DecompressionLayer::new().layer(CompressionLayer::new().layer(origin));
    let mut body = client.oneshot(request(&[], ())).await.unwrap().into_body();
    let error = body.frame().await.unwrap().unwrap_err();
    assert_eq!(error.downcast_ref::<io::Error>().unwrap().kind(), io::ErrorKind::StorageFull);
    assert!(body.frame().await.unwrap().is_err());
}

#[tokio::test]
async fn all_that_a_pending_body_gave_arrives_at_once() {
    for &algorithm in Algorithm::ALL {
        let event = Bytes::from("data: twenty bytes\n\n");
        let slow = stream::iter([Ok::<_, Infallible>(Frame::data(event.clone()))])
            .chain(stream::pending());
        let mut reply = there_and_back(algorithm, Body::new(StreamBody::new(slow))).await;
        assert_eq!(
            reply.frame().now_or_never().unwrap().unwrap().unwrap().into_data().unwrap(),
            event
        );
        assert!(reply.frame().now_or_never().is_none());
    }
}

#[tokio::test]
async fn a_labelled_reply_with_no_body_decodes_to_nothing_but_one_byte_is_an_error() {
    let labelled = |status, body| {
        Response::builder().status(status).header("content-encoding", "gzip").body(body).unwrap()
    };
    for (method, status) in [(Method::HEAD, 200), (Method::GET, 204), (Method::GET, 304)] {
        let reply =
            via_client(&DecompressionLayer::new(), method, labelled(status, dribble(vec![]))).await;
        assert_eq!(bytes_of(reply).await.unwrap(), "");
    }
    let reply = DecompressionLayer::new()
        .layer(answering(labelled(200, vec![0x1f].into())))
        .oneshot(request(&[], ()))
        .await;
    assert_eq!(bytes_of(reply.unwrap()).await.unwrap_err().downcast_ref(), Some(&Error::Truncated));
}

#[tokio::test]
async fn a_client_passes_on_what_it_cannot_undo() {
    for coding in ["compress", "gzip, compress", "gzip, gzip, gzip"] {
        let reply = via_client(
            &DecompressionLayer::new(),
            Method::GET,
            response(&[("content-encoding", coding)], "opaque"),
        )
        .await;
        assert_eq!(field(&reply, "content-encoding"), coding);
        assert_eq!(bytes_of(reply).await.unwrap(), "opaque");
    }
}

#[tokio::test]
async fn a_model_is_used_only_when_the_client_holds_it() {
    let server = CompressionLayer::new().model(model());
    let other = Model::train(log_lines(1, 50)).unwrap();
    for (held, used) in
        [(vec![], false), (vec![other.clone()], false), (vec![model(), other], true)]
    {
        for body in [Body::from(text(200)), dribble(text(200))] {
            let ids: Vec<_> = held.iter().map(|model| model.id().to_string()).collect();
            let asked = request(
                &[("accept-encoding", "tw-predict"), ("tightwire-model", &ids.join(", "))],
                (),
            );
            let (parts, body) = through(&server, asked, response(&[], body)).await.into_parts();
            let wire = body.collect().await.unwrap().to_bytes();
            assert_eq!(Description::of(&wire).unwrap().model.is_some(), used);
            assert_eq!(parts.headers["vary"], "accept-encoding, tightwire-model");

            let client = held
                .iter()
                .cloned()
                .fold(DecompressionLayer::new(), DecompressionLayer::accept_model);
            assert_eq!(
                bytes_of(
                    via_client(&client, Method::GET, Response::from_parts(parts, wire.into()))
                        .await
                )
                .await
                .unwrap(),
                text(200)
            );
        }
    }
}

#[tokio::test]
async fn a_reused_context_carries_nothing_over() {
    let layer = CompressionLayer::new().codings(Algorithm::ALL.iter().copied());
    for coding in ["gzip", "deflate", "br", "zstd", "tw-predict", "tw-quick", "tw-sr"] {
        let encode = async |body| {
            through(&layer, request(&[("accept-encoding", coding)], ()), response(&[], body)).await
        };
        let first = bytes_of(encode(text(900)).await).await.unwrap();
        bytes_of(encode(text(200_000)).await).await.unwrap();
        encode(noise(300_000)).await.frame().await.unwrap().unwrap();
        encode([text(70_000), noise(300_000)].concat()).await.frame().await.unwrap().unwrap();
        assert_eq!(bytes_of(encode(text(900)).await).await.unwrap(), first, "{coding}");
    }
}
