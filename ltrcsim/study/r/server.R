# Answers process.py, one request at a time. wire.py describes the bytes.
# Requests come on descriptor 3 and replies go to 4, so nothing that is printed can disturb them.
local(envir = new.env(parent = baseenv()), {
  whole <- function(x) writeBin(as.integer(x), raw(), endian = "little")

  unpack <- function(from) {
    head <- readBin(from, "integer", 2, endian = "little")
    if (length(head) < 2) quit("no")
    if (head[1] == 0) return(readBin(from, "double", head[2], endian = "little"))
    if (head[1] == 1) return(`Encoding<-`(readBin(from, "character", head[2]), "UTF-8"))
    keys <- unpack(from)
    `names<-`(lapply(keys, function(key) unpack(from)), keys)
  }

  pack <- function(x) {
    if (is.list(x)) {
      return(c(whole(c(2, length(x))), pack(as.character(names(x))), unlist(lapply(x, pack), use.names = FALSE)))
    }
    if (is.character(x)) {
      bytes <- lapply(enc2utf8(x), charToRaw)
      return(c(whole(c(1, length(x), lengths(bytes))), unlist(bytes)))
    }
    c(whole(c(0, length(x))), writeBin(as.double(x), raw(), endian = "little"))
  }

  # Each message opens its own connection, so closeAllConnections() in a method is harmless.
  receive <- function() {
    pipe <- file("/dev/fd/3", "rb", raw = TRUE)
    on.exit(close(pipe))
    unpack(pipe)
  }

  send <- function(reply) {
    bytes <- pack(reply)
    pipe <- file("/dev/fd/4", "wb", raw = TRUE)
    on.exit(close(pipe))
    writeBin(c(whole(length(bytes)), bytes), pipe)
  }

  as_frame <- function(columns) list2DF(lapply(columns, function(column) {
    values <- column$values
    values[is.nan(values)] <- NA
    switch(column$kind,
      number = values,
      logical = as.logical(values),
      structure(as.integer(values), levels = column$levels, class = c(if (column$kind == "ordered") "ordered", "factor"))
    )
  }))

  seed <- function(number) set.seed(number, "Mersenne-Twister", "Inversion", "Rejection")
  parsed <- function(text) parse(text = text, keep.source = FALSE, encoding = "UTF-8")
  programs <- new.env()
  fits <- new.env()

  # No trial may see what another left behind.
  forget_globals <- function() rm(list = names(globalenv()), envir = globalenv())
  kept_options <- c("contrasts", "na.action", "warn", "digits")
  usual <- options()[kept_options]

  # What a method gives besides predictions: a list of estimates, or coefficients.
  results <- function(fit) {
    if (!is.object(fit) && !is.null(names(fit))) {
      return(list(estimates = Filter(function(x) is.numeric(x) || identical(x, NA), as.list(fit))))
    }
    coef <- tryCatch(stats::coef(fit), error = function(e) NULL)
    if (!is.numeric(coef) || is.null(names(coef))) return(list())
    variance <- tryCatch(as.matrix(stats::vcov(fit)), error = function(e) NULL)
    found <- list(terms = names(coef), coef = coef)
    if (!is.null(rownames(variance))) found$variance <- diag(variance)[match(names(coef), rownames(variance))]
    found
  }

  actions <- list(
    versions = function(request) {
      present <- Filter(function(name) nzchar(system.file(package = name)), request$packages)
      versions <- lapply(present, function(name) utils::packageDescription(name)$Version)
      c(list(R = as.character(getRversion())), `names<-`(versions, present))
    },
    canonical = function(request) {
      as.character(unlist(lapply(parsed(request$text), deparse, control = c("keepInteger", "keepNA", "digits17"))))
    },
    define = function(request) {
      for (name in request$packages) suppressPackageStartupMessages(library(name, character.only = TRUE))
      home <- new.env(parent = globalenv())
      forget_globals()
      options(usual)
      seed(0)
      eval(parsed(request$source), home)
      programs[[request$program]] <- list(
        home = home, code = parsed(request$code), predict = parsed(request$predict),
        globals = as.list(globalenv(), all.names = TRUE), options = options()[kept_options]
      )
      list()
    },
    fit = function(request) {
      program <- programs[[request$program]]
      forget_globals()
      list2env(program$globals, globalenv())
      scope <- new.env(parent = program$home)
      scope$data <- as_frame(request$data)
      options(program$options)
      seed(request$seed)
      scope$fit <- eval(program$code, scope)
      if (length(program$predict)) fits[[request$fit]] <- scope
      results(scope$fit)
    },
    predict = function(request) {
      scope <- new.env(parent = fits[[request$fit]])
      scope$newdata <- as_frame(request$data)
      scope$times <- request$times
      seed(request$seed)
      found <- eval(programs[[request$program]]$predict, scope)
      if (is.data.frame(found)) found <- as.matrix(found)
      if (!is.numeric(found)) stop("predict must give numbers, not ", class(found)[1])
      list(values = found, shape = dim(found))
    }
  )

  folder <- getwd()
  repeat {
    request <- receive()
    rm(list = intersect(request$forget, names(fits)), envir = fits)
    said <- character()
    reply <- tryCatch(
      withCallingHandlers(list(value = actions[[request$action]](request)), warning = function(w) {
        if (length(said) < 20) said <<- c(said, conditionMessage(w))
        tryInvokeRestart("muffleWarning")
      }),
      error = function(e) list(error = conditionMessage(e))
    )
    setwd(folder)
    send(c(reply, list(warnings = said)))
  }
})
