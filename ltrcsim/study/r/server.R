# Answers process.py, one request at a time. wire.py describes the bytes.
# Requests come on descriptor 3 and replies go to 4, so nothing that is printed can disturb them.
local(envir = new.env(parent = baseenv()), {
  whole <- function(x) writeBin(as.integer(x), raw(), endian = "little")

  unpack <- function(from) {
    head <- readBin(from, "integer", 2, endian = "little")
    if (length(head) < 2) quit("no")
    if (head[1] == 0) return(readBin(from, "double", head[2], endian = "little"))
    if (head[1] == 1) {
      # Read as bytes, since readBin cuts a string off at 10,000.
      sizes <- readBin(from, "integer", head[2], endian = "little")
      texts <- vapply(sizes, function(size) rawToChar(readBin(from, "raw", size)), "")
      return(`Encoding<-`(texts, "UTF-8"))
    }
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

  # No fit may see what another left: globals, options, variables of the environment, the locale,
  # or attached packages.
  start <- NULL
  locales <- c("LC_COLLATE", "LC_CTYPE", "LC_TIME", "LC_NUMERIC")
  variables_now <- function() unclass(tryCatch(suppressWarnings(Sys.getenv()), error = function(e) {
    # Some value is not UTF-8, so take them all as bytes.
    usual <- Sys.getlocale("LC_CTYPE")
    on.exit(Sys.setlocale("LC_CTYPE", usual))
    Sys.setlocale("LC_CTYPE", "C")
    Sys.getenv()
  }))
  state <- function() list(
    globals = as.list(globalenv(), all.names = TRUE),
    options = options(),
    variables = variables_now(),
    locale = vapply(locales, Sys.getlocale, ""),
    search = search()
  )

  # A package sets options and variables of its own as it is loaded, which happens only once. Those
  # must stay. So the code's own are noted, for a fit in which both happen.
  set_by_code <- character()
  set_by_packages <- character()
  loaded <- character()
  noting <- list(
    options = function(...) {
      before <- base::options(...)
      set_by_code <<- union(set_by_code, names(before))
      invisible(before)
    },
    Sys.setenv = function(...) {
      set_by_code <<- union(set_by_code, names(list(...)))
      invisible(base::Sys.setenv(...))
    }
  )

  restore <- function(state) {
    rm(list = names(globalenv()), envir = globalenv())
    list2env(state$globals, globalenv())

    variables <- variables_now()
    new_options <- setdiff(names(options()), names(state$options))
    new_variables <- setdiff(names(variables), names(state$variables))
    if (!all(loadedNamespaces() %in% loaded)) {
      set_by_packages <<- union(set_by_packages, setdiff(c(new_options, new_variables), set_by_code))
      loaded <<- loadedNamespaces()
    }
    options(state$options)
    options(sapply(setdiff(new_options, set_by_packages), function(name) NULL, simplify = FALSE))
    if (!identical(variables, state$variables)) {
      Sys.unsetenv(setdiff(new_variables, set_by_packages))
      do.call(Sys.setenv, as.list(state$variables))
    }
    for (name in locales) {
      if (Sys.getlocale(name) != state$locale[[name]]) suppressWarnings(Sys.setlocale(name, state$locale[[name]]))
    }

    for (name in setdiff(search(), state$search)) suppressWarnings(detach(name, character.only = TRUE, force = TRUE))
    for (name in rev(grep("^package:", setdiff(state$search, search()), value = TRUE))) {
      suppressPackageStartupMessages(attachNamespace(sub("package:", "", name)))
    }
  }

  # An S4 fit has generics of its own, and an S3 fit may have methods in the sourced file.
  ask <- function(scope, name) {
    generic <- getExportedValue(if (isS4(scope$fit)) "stats4" else "stats", name)
    tryCatch(eval(as.call(list(generic, quote(fit))), scope), error = function(e) NULL)
  }

  # A tree as nested lists, with the lower values on the left.
  rpart_nodes <- function(fit, id = 1) {
    frame <- fit$frame
    row <- match(id, as.numeric(rownames(frame)))
    if (frame$var[row] == "<leaf>") return(list())
    splits_before <- sum((frame$ncompete + frame$nsurrogate + (frame$var != "<leaf>"))[seq_len(row - 1)])
    split <- fit$splits[splits_before + 1, ]
    sides <- if (split[["ncat"]] > 1) fit$csplit[split[["index"]], ] else 2 + split[["ncat"]]
    kids <- 2 * id + if (sides[sides != 2][1] == 1) 0:1 else 1:0
    list(split = as.character(frame$var[row]), left = rpart_nodes(fit, kids[1]), right = rpart_nodes(fit, kids[2]))
  }

  party_nodes <- function(node, names) {
    if (!length(node$kids)) return(list())
    if (length(node$kids) != 2) stop("only a tree with two-way splits can be read")
    index <- node$split$index
    kids <- if (is.null(index) || index[!is.na(index)][1] == 1) node$kids else rev(node$kids)
    list(split = names[node$split$varid], left = party_nodes(kids[[1]], names), right = party_nodes(kids[[2]], names))
  }

  # What a method gives besides predictions: a list of estimates, or coefficients.
  results <- function(scope) {
    fit <- scope$fit
    if (inherits(fit, "rpart")) return(list(tree = rpart_nodes(fit)))
    if (inherits(fit, "party")) {
      return(tryCatch(list(tree = party_nodes(unclass(fit)$node, names(unclass(fit)$data))), error = function(e) list()))
    }
    if (inherits(fit, "survdiff")) {
      # With an offset, one group is tested against its expected events.
      df <- if (length(fit$obs) == 1) 1 else sum(rowSums(as.matrix(fit$exp)) > 0) - 1
      fit <- list(p = stats::pchisq(fit$chisq, df, lower.tail = FALSE), statistic = fit$chisq)
    } else if (inherits(fit, "htest")) {
      estimate <- if (length(fit$estimate) == 1) unname(c(fit$estimate, fit$stderr))
      fit <- list(p = unname(fit$p.value), statistic = unname(fit$statistic), estimate = estimate)
    }
    if (!is.object(fit) && !is.null(names(fit))) {
      entries <- Filter(function(x) is.numeric(x) || identical(x, NA), as.list(fit))
      # drop() gives a row or a column of a matrix its names.
      return(list(estimates = lapply(entries, function(x) list(values = x, names = as.character(names(drop(x)))))))
    }
    coef <- if (inherits(fit, "crr")) fit$coef else ask(scope, "coef")
    labels <- if (inherits(fit, c("coxph", "survreg"))) as.character(attr(fit$terms, "term.labels"))
    strata <- grep("strata(", labels, fixed = TRUE, value = TRUE)
    # Selection can leave a regression with no coefficient at all.
    if (!is.null(labels) && !length(coef)) return(list(terms = character(), coef = numeric(), strata = strata))
    if (!is.numeric(coef) || is.null(names(coef))) return(list())
    if (inherits(fit, "crr") && !fit$converged) warning("crr did not converge")
    variance <- if (inherits(fit, "crr")) fit$var else ask(scope, "vcov")
    found <- list(terms = names(coef), coef = coef, strata = strata)
    # A penalty leaves such a term fewer degrees of freedom than it has coefficients.
    if (inherits(fit, c("coxph.penal", "survreg.penal"))) {
      found$penalised <- as.numeric(unlist(fit$assign2[fit$pterms == 1]))
    }
    if (is.null(variance)) return(found)
    variance <- as.matrix(variance)
    if (!is.null(rownames(variance))) {
      places <- match(names(coef), rownames(variance))
      found$covariance <- variance[places, places]
    } else if (nrow(variance) == length(coef)) {
      found$covariance <- variance
    }
    found
  }

  # A package finds an S3 method only in the global environment, so each is copied there.
  run <- function(expressions, scope) {
    value <- NULL
    for (k in seq_along(expressions)) {
      value <- eval(expressions[[k]], scope)
      if (is.function(value)) {
        dotted <- mget(grep(".", names(scope), fixed = TRUE, value = TRUE), scope)
        list2env(Filter(is.function, dotted), globalenv())
      }
    }
    value
  }

  # The file is run again for each fit, since its functions may keep a state.
  new_home <- function(program) {
    restore(start)
    seed(0)
    home <- new.env(parent = globalenv())
    suppressWarnings(suppressPackageStartupMessages(run(program$source, home)))
    home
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
      if (is.null(start)) {
        for (name in request$packages) suppressPackageStartupMessages(library(name, character.only = TRUE))
        attach(noting, name = "ltrcsim", warn.conflicts = FALSE)
        loaded <<- loadedNamespaces()
        start <<- state()
      }
      program <- lapply(request[c("source", "code", "predict")], parsed)
      new_home(program)
      programs[[request$program]] <- program
      list()
    },
    fit = function(request) {
      program <- programs[[request$program]]
      scope <- new.env(parent = new_home(program))
      scope$data <- as_frame(request$data)
      seed(request$seed)
      scope$fit <- run(program$code, scope)
      if (length(program$predict)) {
        fits[[request$fit]] <- list(scope = scope, state = state())
      } else if (is.null(scope$fit)) {
        stop("the code gave NULL")
      }
      results(scope)
    },
    predict = function(request) {
      restore(fits[[request$fit]]$state)
      scope <- new.env(parent = fits[[request$fit]]$scope)
      scope$newdata <- as_frame(request$data)
      scope$times <- request$times
      seed(request$seed)
      found <- eval(programs[[request$program]]$predict, scope)
      if (is.data.frame(found)) found <- as.matrix(found)
      if (!is.numeric(found)) stop("predict must give numbers, not ", class(found)[1])
      causes <- if (length(dim(found)) == 3) dimnames(found)[[2]]
      list(values = found, shape = dim(found), causes = as.character(causes))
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
    cpu <- sum(proc.time()[-3], na.rm = TRUE)  # the third is the time elapsed
    send(c(reply, list(warnings = said, cpu = cpu, id = Sys.getpid())))
  }
})
