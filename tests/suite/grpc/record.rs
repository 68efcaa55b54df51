//! From a running service to a model.

use std::process::Command;

use tightwire::{Error, grpc::RecordLayer};

use super::*;

#[tokio::test]
async fn the_program_trains_on_what_was_saved() {
    let (recorder, folder) = (RecordLayer::new(), tempfile::tempdir().unwrap());
    let (samples, file) = (folder.path().join("samples"), folder.path().join("model"));
    assert_eq!(inner(&recorder.save(&samples).unwrap_err()), Error::NoSamples);

    let client = Client::new(recorder.layer(Echo::default()));
    for (count, messages) in [(2, events(1, 1)), (602, log_lines(1, 300))] {
        client.exchange("Chat", &messages).await.unwrap();
        assert_eq!(recorder.samples().len(), count);
        recorder.save(&samples).unwrap();
        let mut train = Command::new(env!("CARGO_BIN_EXE_tightwire"));
        let output =
            train.arg("train").arg(&samples).args(["--force", "-o"]).arg(&file).output().unwrap();
        assert!(output.status.success(), "{output:?}");
        assert_eq!(Model::load(&file).unwrap(), Model::train(recorder.samples()).unwrap());
    }
}

#[tokio::test]
async fn either_side_records_plain_messages_under_any_coding() {
    let message = &events(2, 1)[..];
    for gzip in [false, true] {
        let [near, far] = [(); 2].map(|()| RecordLayer::new());
        let server =
            ServerLayer::new(modelled()).layer(far.layer(Echo { gzip, ..Echo::default() }));
        let client = match gzip {
            true => Client::new(near.layer(server)).with_gzip(),
            false => Client::new(near.layer(eager(modelled()).layer(server))),
        };
        assert_eq!(client.exchange("Unary", message).await.unwrap(), message);
        assert!(near.samples() == [message, message].concat() && far.samples() == near.samples());
    }
}

#[tokio::test]
async fn secrets_and_what_would_teach_nothing_are_left_out() {
    let recorder = RecordLayer::new()
        .skip_if(|method, message| method.ends_with("Chat") && message.starts_with(b"token"));
    let client = Client::new(recorder.layer(Echo::default()));
    let sent = [asking("token"), vec![], text(70_000), asking("public")];
    assert_eq!(client.exchange("Chat", &sent).await.unwrap(), sent);

    let mut request = one_request(&asking("secret"));
    request.extensions_mut().insert(NoCompression);
    let replies = client.call("Unary", request).await.unwrap().into_inner();
    assert_eq!(replies.try_collect::<Vec<_>>().await.unwrap(), [asking("secret")]);
    assert_eq!(recorder.samples(), [asking("public"), asking("public")]);
}

#[tokio::test]
async fn on_the_wrong_side_of_a_layer_it_does_not_collect_the_secrets() {
    let recorder = RecordLayer::new();
    let server = recorder.layer(ServerLayer::new(modelled()).layer(Echo::default()));
    let client = Client::new(eager(modelled()).store_if(|_, _| true).layer(server));
    client.exchange("Unary", &[asking("token")]).await.unwrap();
    assert!(recorder.samples().is_empty());
}
