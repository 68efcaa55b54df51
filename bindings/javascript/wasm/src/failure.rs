//! Errors, in the form that `../src/error.ts` reads.

use tightwire::{
    Error, Limit,
    wire::websocket::{close_code, close_reason},
};

/// Five lines: a code, what the error names if anything, the status and the reason with which a
/// WebSocket closes, and a sentence.
pub fn describe(error: &Error) -> String {
    let mut sentence = error.to_string();
    let (code, subject) = match error {
        Error::Truncated => ("truncated", String::new()),
        Error::Unfinished => ("unfinished", String::new()),
        Error::UnknownFormat { .. } => ("unknown-format", String::new()),
        Error::UnknownVersion { .. } => ("unknown-version", String::new()),
        Error::UnknownAlgorithm { id } => {
            let name =
                error.missing_algorithm().map_or_else(|| format!("algorithm {id}"), str::to_owned);
            sentence = format!("the input is in {name}, which this entry point lacks");
            ("unknown-algorithm", name)
        }
        Error::UnknownName { name } => ("unknown-algorithm", name.replace('\n', " ")),
        Error::NotAccepted { algorithm } => ("not-accepted", algorithm.name().to_owned()),
        Error::LimitExceeded { limit, .. } => ("limit-exceeded", limit_name(*limit).to_owned()),
        Error::MissingModel { model } => ("missing-model", model.to_string()),
        Error::OutOfRange { .. } | Error::Unsupported { .. } => ("invalid-option", String::new()),
        Error::Finished => ("finished", String::new()),
        _ => ("corrupt", String::new()),
    };
    format!("{code}\n{subject}\n{}\n{}\n{sentence}", close_code(error), close_reason(error))
}

fn limit_name(limit: Limit) -> &'static str {
    match limit {
        Limit::Message => "maxMessage",
        Limit::Total => "maxTotal",
        Limit::Model => "model",
        _ => "maxMemory",
    }
}
