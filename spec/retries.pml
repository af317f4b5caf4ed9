/*
 * Two later checks of one account, one after the other, under one standing consent. Of three holders, any may be away
 * in any try, and an audit may suspend the last at any moment. The requester is corrupt: it asks for an admission
 * whenever it likes, also after a list was sealed. Time is counted in the tries that the schedule allows.
 *
 * variant OPEN_GAPS violates whole_while_patient: a list with a gap is sealed, and the query is then tried again
 * variant GAP_FIXES violates whole_while_patient: a try that had a gap fixes who answers
 * variant CHARGE_RETRIES violates spent_once: each admission of the query costs budget
 * variant FREE_RETRIES violates on_schedule: a query is admitted again before its time
 * variant REOPEN_FREELY violates same_responders: a sealed query that is admitted again gets a list of its own
 * variant FORGET_SUSPENDED violates comparable: a suspended member drops out of the standing consent's responders
 * variant ASK_AT_GAP violates asked_only_at_end: a gap sends the check back to the person at once
 * variant UNCOUNTED violates fresh_is_everyone: a suspended holder does not raise the number asked
 */
#define PATIENCE 3
#define CHECKS 2
/* A list is the set of the holders whose answers it has. */
#define EVERYONE 7
#define SUSPECT 4
#define VOID 0

byte time, suspended;

/* The standing consent: who was in one of its lists. */
byte earlier;

/* The consent of the present check. */
byte checks = 1, retryAt, spent, responders = EVERYONE, leftOut, answering;
bool byStanding = true, isFixed;

/* Its one query. */
byte asked;
bool isAdmitted, isOpen, wholeOnly;

/* What only the checker knows. */
byte firstOpened, everOpened, tries;
bool whole_while_patient = true, spent_once = true, on_schedule = true, same_responders = true, comparable = true;
bool asked_only_at_end = true, fresh_is_everyone = true;

inline grant() {
  responders = EVERYONE & ~suspended;
#ifndef UNCOUNTED
  leftOut = suspended;
#endif
  isFixed = false;
  answering = VOID;
  firstOpened = VOID;
  isAdmitted = false;
  isOpen = false;
  spent = 0
}

inline admit() {
#ifdef CHARGE_RETRIES
  spent++;
#else
  spent = (isAdmitted -> spent : spent + 1);
#endif
  spent_once = spent == 1;
  assert(spent_once);
  wholeOnly = time < PATIENCE;
  if
  :: wholeOnly ->
     tries = (isAdmitted -> tries + 1 : 1);
     on_schedule = tries <= time + 1;
     assert(on_schedule);
     retryAt = time + 1
  :: else
  fi;
  asked = (isFixed -> answering : responders) & ~suspended;
  isAdmitted = true;
  isOpen = true
}

/* The person confirms, so the consent is granted anew. It does not wait a second time. */
inline askPerson() {
  asked_only_at_end = time == PATIENCE || suspended != 0;
  assert(asked_only_at_end);
  byStanding = false;
  grant()
}

inline open(list) {
  whole_while_patient = time == PATIENCE || (list | suspended) == EVERYONE;
  assert(whole_while_patient);
  firstOpened = (firstOpened == VOID -> list : firstOpened);
  same_responders = list == firstOpened;
  assert(same_responders);
  if
  :: byStanding ->
     comparable = (everOpened & ~list) == 0;
     assert(comparable);
     everOpened = everOpened | list
  :: else
  fi;
  fresh_is_everyone = list != (responders | leftOut) || list == EVERYONE;
  assert(fresh_is_everyone)
}

#ifdef FORGET_SUSPENDED
#define HOLDING (EVERYONE & ~suspended)
#else
#define HOLDING EVERYONE
#endif
#if defined(OPEN_GAPS) || defined(ASK_AT_GAP)
#define POSTPONES (wholeOnly && list != asked && WAITS_ANYWAY)
#else
#define POSTPONES (wholeOnly && list != asked)
#endif
#ifdef ASK_AT_GAP
#define WAITS_ANYWAY (!byStanding || (earlier & ~list) == 0)
#else
#define WAITS_ANYWAY false
#endif
#ifdef FREE_RETRIES
#define IS_DUE true
#else
#define IS_DUE (!isAdmitted || time >= retryAt)
#endif

/* N−f replicas vouch for any gap in `list`. */
inline seal(list) {
  isOpen = false;
  if
  :: POSTPONES ->
#ifdef GAP_FIXES
     isFixed = true;
     answering = list
#else
     skip
#endif
  :: else ->
#ifndef REOPEN_FREELY
     list = (!isFixed -> list : ((list & answering) == answering -> answering : VOID));
#endif
     if
     :: isFixed && list == VOID
     :: else ->
        if
        :: byStanding && (earlier & HOLDING & ~list) != 0 -> askPerson()
        :: else ->
           earlier = (byStanding -> earlier | list : earlier);
           answering = (isFixed -> answering : list);
           isFixed = true;
           if
           :: list != VOID -> open(list)
           :: else
           fi
        fi
     fi
  fi
}

active proctype Directory() {
  byte answers;
  do
  :: atomic { time < PATIENCE -> time++ }
  :: atomic { suspended == 0 -> suspended = SUSPECT }
  :: atomic { IS_DUE -> admit() }
  :: atomic { isOpen -> select(answers : 0 .. 7); answers = answers & asked; seal(answers); answers = 0 }
  :: atomic { checks < CHECKS -> checks++; time = 0; retryAt = 0; byStanding = true; grant() }
  od
}
