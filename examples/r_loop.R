# Registers an experiment and sends simulated trials until it stops. Needs httr and jsonlite.
experiment <- paste0(Sys.getenv("STOPWISE_URL", "http://127.0.0.1:8000"), "/v1/experiments/r-demo")
key <- Sys.getenv("STOPWISE_API_KEY")

stopwise <- function(verb, path, body) {
  reply <- httr::RETRY(
    verb, paste0(experiment, path),
    if (nzchar(key)) httr::add_headers(Authorization = paste("Bearer", key)),
    httr::content_type_json(), httr::timeout(30),
    # Without `digits`, toJSON rounds every number to four decimals.
    body = jsonlite::toJSON(body, auto_unbox = TRUE, digits = NA, na = "null"),
    times = 5, terminate_on = setdiff(400:499, c(408, 429))
  )
  answer <- jsonlite::fromJSON(httr::content(reply, "text", encoding = "UTF-8"))
  if (httr::http_error(reply)) stop(answer$message)
  invisible(answer)
}

stopwise("PUT", "", list(method = "martingale_z"))

session <- paste(format(Sys.time(), "%Y%m%d-%H%M%S"), Sys.getpid(), sep = "-")
for (trial in 1:500) {
  probability <- 1 / 3 # Of +1, the second of the stimulus's values.
  stimulus <- if (runif(1) < probability) 1 else -1
  response <- if (runif(1) < 0.9) stimulus else -stimulus
  # The id makes a retry safe: a trial that is already stored is not counted again.
  decision <- stopwise("POST", "/observations", list(
    observation_id = paste(session, trial, sep = "-"),
    stimulus = stimulus, response = response, probability = probability
  ))
  if (isTRUE(decision$stopped)) break
}
cat(decision$summary, "\n")
