from django.urls import path

from . import views

app_name = "unalike"
urlpatterns = [path("", views.act, name="act")]
