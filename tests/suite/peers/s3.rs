//! SeaweedFS's S3 server, and a store in it.

use std::process::Command;

use async_trait::async_trait;
use http_body_util::BodyExt;
use hyper_util::{
    client::legacy::{Client, connect::HttpConnector as Tcp},
    rt::TokioExecutor,
};
use object_store::{
    ClientOptions,
    aws::{AmazonS3, AmazonS3Builder},
    client::{
        HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpRequestBody,
        HttpResponse, HttpResponseBody, HttpService,
    },
};

use crate::process::{Server, wait_for};

pub struct S3(Server);

impl S3 {
    /// Starts the program that `WEED` names, or else `weed`, with an empty bucket.
    pub fn start() -> Self {
        let server = Server::seaweedfs();
        let url = format!("http://{}/test", server.address());
        // It takes connections before it can store anything.
        for (url, body) in [(url.clone(), ""), (format!("{url}/ready"), "yes")] {
            let mut put = Command::new("curl");
            put.args(["--silent", "--fail", "--max-time", "10", "--noproxy", "*"]);
            put.args(["--aws-sigv4", "aws:amz:us-east-1:s3", "--user", "test:test"]);
            put.args(["--header", "x-amz-content-sha256: UNSIGNED-PAYLOAD"]);
            put.args(["--request", "PUT", "--data", body, &url]);
            wait_for("bucket", || put.output().unwrap().status.success().then_some(()));
        }
        Self(server)
    }

    pub fn bucket(&self) -> AmazonS3 {
        let builder = AmazonS3Builder::new().with_endpoint(format!("http://{}", self.0.address()));
        let builder = builder
            .with_bucket_name("test")
            .with_allow_http(true)
            .with_access_key_id("test")
            .with_secret_access_key("test");
        builder
            .with_http_connector(Hyper(Client::builder(TokioExecutor::new()).build_http()))
            .build()
            .unwrap()
    }

    /// Freezes the server, so that every call to it hangs, or lets it go on.
    pub fn set_down(&self, is_down: bool) {
        self.0.signal(if is_down { "-STOP" } else { "-CONT" });
    }
}

/// The client that `object_store` brings would build a TLS library in C.
#[derive(Clone, Debug)]
struct Hyper(Client<Tcp, HttpRequestBody>);

impl HttpConnector for Hyper {
    fn connect(&self, _: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(self.clone()))
    }
}

#[async_trait]
impl HttpService for Hyper {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let response = self.0.request(request).await;
        let response = response.map_err(|error| HttpError::new(HttpErrorKind::Request, error))?;
        let failed = |error| HttpError::new(HttpErrorKind::Interrupted, error);
        Ok(response.map(|body| HttpResponseBody::new(body.map_err(failed))))
    }
}
